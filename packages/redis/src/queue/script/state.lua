-- The items are a stream with one consumer group. An item is deleted when it is acknowledged, so the
-- stream's length is what the bound counts.
--
-- A member is one producer or consumer. It has one lease, which covers its place in a line and all
-- the items that it holds: they are taken from it together or not at all.
--
-- Fair: each member in a line has one free item, or room for one, kept for it, in order. Others get
-- only what is left over, and a member that has been served goes to the back.
--
-- A member sends one command at a time and numbers them. One whose number has been seen changes
-- nothing, so a client may send any of them twice.
--
-- What this stores is format v1 of docs/redis-queue.md. Other releases share it: do not change it.

local items, failed, meta, leases, producers, consumers, receipts = unpack(KEYS)
-- RETURNED is the consumer that owns the items which wait for another attempt.
local GROUP, RETURNED = 'asyncex', 'returned'
local RECEIPT_LIFE = '3600000'
-- A reply takes no more items once it has this many bytes, since renewals wait behind it. Sizes are
-- known only after a read, so each read is of a few.
local REPLY_BYTES, READ_STEP = 2 ^ 20, 16
local ABANDONED = '{"name":"LeaseLostError","message":"Its consumer did not renew the lease","code":"ERR_ASYNCEX_LEASE_LOST"}'

local function split(text)
  local words = {}
  for word in string.gmatch(text, '%S+') do words[#words + 1] = word end
  return words
end

local time = call('TIME')
local micros = time[1] * 1000000 + time[2]
local now = (micros - micros % 1000) / 1000
-- The first is the MAXCOUNT that the caller expects: a number, 'none' for no bound, or 'any'.
local words = split(terms)
local stored = call('HMGET', meta, 'maxCount', 'end', 'active', id)
-- The stream exists if maxCount does.
local maxCount, ending, record = stored[1], stored[2], stored[4]
local wasActive = tonumber(stored[3]) or 0
local active, length = wasActive, call('XLEN', items)
-- While items flow nobody waits, and then this saves every other call on the lines.
local isAwaited = call('EXISTS', producers, consumers) > 0
local migrating = isAwaited and refusalIfMigrating()
if migrating then return migrating end

local function create()
  if maxCount or words[1] == 'any' then return end
  call('XGROUP', 'CREATE', items, GROUP, '0', 'MKSTREAM')
  maxCount = words[1]
  call('HSET', meta, 'maxCount', maxCount)
end

local function room()
  return (tonumber(maxCount or words[1]) or math.huge) - length
end

-- Items

local function bytesOf(entry)
  return call('XRANGE', items, entry, entry)[1][2][2]
end

local function remove(...)
  active = active - call('XACK', items, GROUP, ...)
  length = length - call('XDEL', items, ...)
end

local function putBack(entry, attempts)
  call('XCLAIM', items, GROUP, RETURNED, '0', entry, 'RETRYCOUNT', attempts, 'JUSTID')
  active = active - 1
end

local function setAside(entry, problem)
  local bytes = bytesOf(entry)
  remove(entry)
  call('XADD', failed, '*', 'item', bytes, 'error', problem)
end

-- Members

-- Deleting a consumer drops what is pending for it, so this is only for one that holds nothing.
local function forget(member)
  call('ZREM', leases, member)
  call('ZREM', producers, member)
  call('ZREM', consumers, member)
  if call('HDEL', meta, member) == 1 and maxCount then call('XGROUP', 'DELCONSUMER', items, GROUP, member) end
end

local function dismiss(member)
  local maxAttempts = tonumber(match(call('HGET', meta, member) or '', '^%d+ %d+ (%d+)'))
  while maxAttempts and maxCount do
    local pending = call('XPENDING', items, GROUP, '-', '+', '100', member)
    if #pending == 0 then break end
    for _, each in ipairs(pending) do
      if each[4] < maxAttempts then putBack(each[1], each[4]) else setAside(each[1], ABANDONED) end
    end
  end
  forget(member)
end

-- Lines

-- How much of the supply the caller may use.
local function share(line, supply)
  local waiting = isAwaited and call('ZCARD', line) or 0
  local rank = waiting > 0 and call('ZRANK', line, id)
  return math.max(0, supply - waiting) + (rank and rank < supply and 1 or 0)
end

local function leave(line)
  return isAwaited and call('ZREM', line, id) == 1
end

local function stand(line, wasServed)
  if wasServed then leave(line) end
  call('ZADD', line, 'NX', format('%d', micros), id)
  isAwaited = true
end

local function renew(lease)
  call('ZADD', leases, format('%d', now + lease), id)
end

-- The ms before any lease can end, or -1 if the caller has no place in the line.
local function patience(line)
  if not (isAwaited and call('ZSCORE', line, id)) then return -1 end
  return math.max(0, call('ZRANGE', leases, '0', '0', 'WITHSCORES')[2] - now)
end

-- Wakes those for whom something is kept. A score of 0 says that a member has been woken already.
local function callUp(line, supply)
  if supply <= 0 or not isAwaited then return end
  local front = call('ZRANGE', line, '0', format('%d', math.min(supply, 2 ^ 31) - 1), 'WITHSCORES')
  for i = 1, #front, 2 do
    if front[i + 1] ~= '0' then
      allowWhenOutOfMemory(meta)
      call('ZADD', line, '0', front[i])
      wake(front[i], 'turn')
    end
  end
end
