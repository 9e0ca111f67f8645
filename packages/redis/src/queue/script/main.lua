-- Commands. Each gives a list: a line of words, then any bytes.

-- status - MAXCOUNT: ok READY ACTIVE FAILED COMPLETED
local function status()
  return { format('ok %d %d %d %d', length - active, active, call('XLEN', failed), ending and 1 or 0) }
end

-- delete: ok
if action == 'delete' then
  for _, member in ipairs(call('ZRANGE', leases, '0', '-1')) do wake(member, 'deleted') end
  call('DEL', unpack(KEYS))
  return { echo .. 'ok' }
end

-- The caller is alive however late it is, and what nobody has taken from it is still its own.
for _, member in ipairs(call('ZRANGEBYSCORE', leases, '-inf', format('%d', now))) do
  if member ~= id then dismiss(member) end
end

local reply
if maxCount and words[1] ~= maxCount and words[1] ~= 'any' then
  dismiss(id)
  reply = { 'mismatch ' .. maxCount }
else
  reply = ({ add = add, take = take, status = status, failed = listFailed })[action]()
end

if active ~= wasActive then call('HSET', meta, 'active', format('%d', active)) end
callUp(producers, ending and math.huge or room())
callUp(consumers, ending and length == 0 and math.huge or length - active)
reply[1] = echo .. reply[1]
return reply
