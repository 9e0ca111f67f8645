-- A server that evicts keys can remove one of the queue's keys and leave the others. Whatever was in
-- that key is lost, but the queue must go on working.

local function isDamaged(hasLeases)
  local hasLostStream = not hasGroup and (maxCount or length > 0)
  local hasLostMeta = hasGroup and not maxCount and not storedActive or active < 0
  local hasLostLeases = not hasLeases and (active > 0 or isAwaited)
  return hasLostStream or hasLostMeta or hasLostLeases
end

-- The keys no longer agree on who holds what. So this dismisses every member, which returns all the
-- items that are held, and wakes the members so that they start again.
local function repair()
  allowWhenOutOfMemory(meta)
  if maxCount or length > 0 then createGroup() end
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
  active, record = 0, call('HGET', meta, id)
  if hasGroup then call('HSET', meta, 'active', '0') end
  storedActive = 0
end

