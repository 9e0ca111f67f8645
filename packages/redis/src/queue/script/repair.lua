-- Before each command, the script drops the members whose lease has ended, and
-- takes back the items that they held. It also repairs the queue after an eviction: a server that
-- is short of memory can remove one of the queue's keys and leave the others. Whatever was in that
-- key is lost, but the queue must go on working.

local wasOver = isOver()
local expired = hasLeases and call('ZRANGEBYSCORE', leases, '-inf', format('%d', now)) or {}
local hasLostLeases = not hasLeases and (active > 0 or isAwaited)

-- The XPENDING call below shows both whether the consumer group exists and whether any item is
-- ready for another attempt. An ordinary `add` to a stream that has items needs neither answer,
-- so it skips the call.
if action == 'add' and length > 0 and maxCount and active >= 0 and #expired == 0 and not hasLostLeases then
  hasGroup = true
elseif maxCount or call('EXISTS', items) == 1 then
  local returned = redis.pcall('XPENDING', items, GROUP, '-', '+', '1', RETURNED)
  hasGroup = not (returned.err and match(returned.err, 'NOGROUP'))
  mayHaveReturned = returned.err or #returned > 0
end

local hasLostStream = not hasGroup and (maxCount or storedActive or length > 0)
local hasLostMeta = hasGroup and not maxCount and not storedActive or active < 0 or active > length
if hasLostStream or hasLostMeta or hasLostLeases then
  -- A key was lost, so the remaining keys disagree about who holds which item. Return every held
  -- item to the queue, forget every producer and consumer, and wake them all so that they start
  -- again.
  allowWhenOutOfMemory(meta)
  if hasLostStream then createGroup() end
  local members = {}
  for _, key in ipairs({ leases, producers, consumers }) do
    for _, member in ipairs(call('ZRANGE', key, '0', '-1')) do members[#members + 1] = member end
  end
  for _, owner in ipairs(hasGroup and call('XPENDING', items, GROUP)[4] or {}) do
    if owner[1] ~= RETURNED then members[#members + 1] = owner[1] end
  end
  for _, member in ipairs(members) do
    dismiss(member)
    wake(member, 'turn')
  end
  active, storedActive, record = 0, 0, call('HGET', meta, id)
  if hasGroup then call('HSET', meta, 'active', '0') end
else
  -- Drop everyone whose lease has ended, except the caller. The caller is clearly alive, and no
  -- other command has taken its items yet.
  --
  -- Any number of delayed items may be due, so take back only as many as one command can deliver.
  local allowance = PAGE_ITEMS
  for _, member in ipairs(expired) do
    if not isDelay(member) then
      if member ~= id then dismiss(member) end
    elseif allowance > 0 then
      allowance = allowance - takeBack(member, allowance)
      if allowance > 0 then forget(member) end
    end
  end
end

