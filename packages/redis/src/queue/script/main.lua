-- Runs the command. Every reply is a list: a line of words, then any bytes.

-- The message has the ending in it, because the queue may be deleted before a slow consumer can ask.
local function announceEnd()
  for _, member in ipairs(call('ZRANGE', leases, '0', '-1')) do wake(member, 'end ' .. ending) end
end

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

-- status ID MAXCOUNT
--   Reply: ok READY ACTIVE FAILED COMPLETED
local function status()
  return { format('ok %d %d %d %d', length - active, active, call('XLEN', failed), ending and 1 or 0) }
end

local wasOver = isOver()
local firstExpiry = call('ZRANGE', leases, '0', '0', 'WITHSCORES')[2]
if isDamaged(firstExpiry) then
  repair()
elseif firstExpiry and firstExpiry + 0 <= now then
  -- The caller is clearly alive, however late it is. What nobody has taken from it is still its own.
  for _, member in ipairs(call('ZRANGEBYSCORE', leases, '-inf', format('%d', now))) do
    if member ~= id then dismiss(member) end
  end
end

local reply
if maxCount and ownMaxCount ~= maxCount and ownMaxCount ~= 'any' and resizeMark == '' then
  dismiss(id)
  reply = { 'mismatch ' .. maxCount }
else
  local commands = {
    add = add, take = take, status = status,
    last = lastFailed, failed = listFailed, retry = retryFailed, remove = removeFailed, finish = finish,
  }
  reply = commands[action]()
end

if active ~= (storedActive or 0) then call('HSET', meta, 'active', format('%d', active)) end
callUp(producers, ending and math.huge or room())
callUp(consumers, length - active)
if isOver() and not wasOver then announceEnd() end
reply[1] = echo .. reply[1]
return reply
