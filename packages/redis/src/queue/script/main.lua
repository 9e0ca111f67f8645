-- Runs the command. Every reply is a list, whose first element is a line of words. If the command
-- returns items or errors, each of those is a further element.

-- status ID MAXCOUNT
--   Reply: ok READY ACTIVE FAILED COMPLETED
if action == 'status' then
  function run()
    -- `active` includes the delayed items, so add up what the consumers' records say that they
    -- hold. HRANDFIELD with a huge count reads the whole hash. The queue's ACL rule does not allow
    -- HGETALL.
    local fields, held = call('HRANDFIELD', meta, '1000000000', 'WITHVALUES'), 0
    for i = 2, #fields, 2 do held = held + (match(fields[i], '^%d+ (%d+) ') or 0) end
    return { format('ok %d %d %d %d', length - held, held, call('XLEN', failed), ending and 1 or 0) }
  end
end

local reply
if maxCount and ownMaxCount ~= maxCount and ownMaxCount ~= 'any' and resizeMark == '' then
  dismiss(id)
  reply = { 'mismatch ' .. maxCount }
else
  reply = run()
end

if active ~= (storedActive or 0) then call('HSET', meta, 'active', format('%d', active)) end
callUp(producers, ending and math.huge or room())
callUp(consumers, length - active)
if isOver() and not wasOver then announceEnd() end
if isIdleAwaited and length == 0 then
  call('HDEL', meta, 'idle')
  if not ending then tellAll(leases, 'turn') end
end
reply[1] = echo .. reply[1]
return reply
