-- The commands in this file reply at once. They skip the clean-up of expired leases and evicted
-- keys that repair.lua does before every other command.

-- delete ID MAXCOUNT
--   Reply: ok
if action == 'delete' then
  if isOver() then announceEnd() end
  -- Consumers that are between two items have no lease, so tell every client.
  if isOver() and runId then wake('all', runId .. ' ' .. ending) end
  tellAll(leases, 'deleted')
  call('DEL', items, failed, meta, leases, producers, consumers)
  -- Without its receipt, a late copy would add its items to the next queue of this name, or end it.
  if not call('HGET', receipts, LATE_COPIES) then
    call('DEL', receipts)
    if expiries then call('ZREM', expiries, receipts) end
  end
  return { echo .. 'ok' }
end

-- confirm ID MAXCOUNT SERIAL
--   Reply: ok|missing
-- Says whether this server has run the caller's command with the number SERIAL or, if SERIAL is
-- 'end', whether the queue is completed. The client follows this command with Redis's WAIT, which
-- waits for replicas to receive only the writes of its own connection. So this command makes a
-- write that changes nothing, and a replica that has it also has all earlier writes.
if action == 'confirm' then
  local serial = readTerms(1)
  local hasRun = serial == 'end' and ending or match(call('HGET', receipts, id) or '', '^%d+') == serial
  allowWhenOutOfMemory(meta)
  call('HSET', meta, '', '')
  call('HDEL', meta, '')
  return { echo .. (hasRun and 'ok' or 'missing') }
end

-- renew ID MAXCOUNT LEASE
--   Reply: ok
-- Extends the caller's lease if the caller still has one. This command has no serial number, so the
-- caller can send it even while another of its commands is in flight.
if action == 'renew' then
  local lease = readTerms(1)
  allowWhenOutOfMemory(meta)
  call('ZADD', leases, 'XX', format('%d', now + lease), id)
  return { echo .. 'ok' }
end

