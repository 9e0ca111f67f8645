-- These commands reply at once, without the clean-up that repair.lua does before the other
-- commands.

-- delete ID MAXCOUNT
--   Reply: ok
if action == 'delete' then
  if isOver() then announceEnd() end
  for _, member in ipairs(call('ZRANGE', leases, '0', '-1')) do wake(member, 'deleted') end
  call('DEL', unpack(KEYS))
  return { echo .. 'ok' }
end

-- confirm ID MAXCOUNT SERIAL
--   Reply: ok|missing
-- Says whether this server has run the caller's command SERIAL. WAIT only covers the writes of its own
-- connection, so this command makes a write for the WAIT that follows it.
if action == 'confirm' then
  local hasRun = match(call('HGET', receipts, id) or '', '^%d+') == words[2]
  if hasRun then call('PEXPIRE', receipts, RECEIPT_LIFE) end
  return { echo .. (hasRun and 'ok' or 'missing') }
end

-- renew ID MAXCOUNT LEASE
--   Reply: ok
-- Lengthens the caller's lease if it still has one. It has no serial number, so it can be sent at any time.
if action == 'renew' then
  allowWhenOutOfMemory(meta)
  call('ZADD', leases, 'XX', format('%d', now + words[2]), id)
  return { echo .. 'ok' }
end

