-- The commands in this file reply at once. They skip the clean-up of expired leases and evicted
-- keys that repair.lua does before every other command.

-- delete ID MAXCOUNT mark|finish
--   Reply: ok|marked
-- Deleting takes two commands, because a client resends a command whose reply was lost, and by then
-- the name may belong to a new queue. 'mark' marks the queue, if there is one. 'finish' deletes the
-- queue only if it has that mark, and the mark goes with it.
if action == 'delete' then
  local step, mark = readTerms(1), 'deleting:' .. id
  if step == 'finish' and not call('HGET', meta, mark) then return { echo .. 'ok' } end
  if step == 'mark' and call('EXISTS', items, failed, meta, leases, producers, consumers) > 0 then
    allowWhenOutOfMemory(meta)
    call('HSET', meta, mark, '')
    return { echo .. 'marked' }
  end
  if isOver() then announceEnd() end
  -- Consumers that are between two items have no lease, so tell every client.
  if isOver() and runId then wake('all', runId .. ' ' .. ending) end
  tellAll(leases, 'deleted')
  call('DEL', items, failed, meta, leases, producers, consumers, ids)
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

