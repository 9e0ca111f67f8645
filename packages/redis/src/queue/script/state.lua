-- The queue's script is joined from the files in this folder. This first part reads the queue's state,
-- and has the steps that several commands share. main.lua comes last, and runs the command.
--
-- The items are in a Redis stream with one consumer group. An item is deleted when it is
-- acknowledged, so the queue's capacity (maxCount) is simply a limit on the length of the stream.
--
-- A member is one producer or one consumer. Each member has a single lease, which covers all the
-- items that the member holds and, if it is waiting, its place in line. When the lease ends, the
-- member loses the items and the place at once.
--
-- Items that must wait before their next attempt are held by a made-up member, called a delay,
-- whose lease ends when they are due. So they come back just as a dead consumer's items do, in
-- every release of this package.
--
-- Those that must wait stand in one of two lines: producers wait for room, and consumers for items.
-- To keep that fair, room for one item is reserved for each waiting producer, and one item for each
-- waiting consumer, in order. A newcomer gets only what is left over, and whoever has been served
-- goes to the back of the line.
--
-- Each producer or consumer sends one command at a time, and gives each command a serial number. If
-- the script has seen that number before, the command adds and takes nothing. So a client can
-- safely resend a command whose reply was lost.
--
-- This script stores its data in format v1, which docs/internals/redis-keys.md describes. Other
-- releases of this package may use the same keys at the same time, so the format may only gain
-- things that those releases ignore.

local items, failed, meta, leases, producers, consumers, receipts, ids = unpack(KEYS)
-- RETURNED is a made-up consumer, which owns the items that are ready for another attempt.
local GROUP, RETURNED = 'asyncex', 'returned'
local RECEIPT_LIFE = '3600000'
-- This field of `receipts` exists while a late copy of some producer's command may arrive.
local LATE_COPIES = 'late'
-- A command stops reading once it has read PAGE_ITEMS or PAGE_BYTES, because a long command would
-- delay other clients' lease renewals. An item's size is known only after it has been read, so items
-- are read only READ_STEP at a time.
local PAGE_ITEMS, PAGE_BYTES, READ_STEP = 256, 2 ^ 20, 16
local ABANDONED = '{"name":"LeaseLostError","message":"Its consumer did not renew the lease","code":"ERR_ASYNCEX_LEASE_LOST"}'

-- Every command starts with the caller's MAXCOUNT: a number, 'none' for no limit, or 'any' to
-- accept the stored limit. A '~' in front means that the caller has the `resizable` option, and so
-- may replace the stored limit.
local resizeMark, ownMaxCount, ownTerms = match(terms, '(~?)(%S+)(.*)')

-- Returns the first `count` words that follow MAXCOUNT, and then a list of the remaining words.
local function readTerms(count)
  local named, rest = {}, {}
  for word in string.gmatch(ownTerms, '%S+') do
    if #named < count then named[#named + 1] = word else rest[#rest + 1] = word end
  end
  named[count + 1] = rest
  return unpack(named, 1, count + 1)
end

local stored = call('HMGET', meta, 'maxCount', 'end', 'active', id, 'due', 'run', 'idle')
local maxCount, ending, record = stored[1], stored[2], stored[4]
-- A run is the life of a queue, from its first item until `delete`. Its id tells it apart from
-- every other queue, including one with the same name in another database.
local runId = stored[6]
-- Whether some consumer has asked to be woken when the queue has no items left.
local isIdleAwaited = stored[7]
-- The time by which every item that has been delayed so far is due.
local lastDue = tonumber(stored[5]) or 0
-- `active` counts the items that members hold, which includes the delayed items.
local storedActive = tonumber(stored[3])
local active, length = storedActive or 0, call('XLEN', items)
-- Usually no producer or consumer is waiting, and knowing that lets us skip all other calls on the
-- `producers` and `consumers` keys. EXISTS counts a key as many times as it is named. So naming
-- `leases` three times lets this one call also tell us whether there are any leases.
local keyCount = call('EXISTS', producers, consumers, leases, leases, leases)
local isAwaited, hasLeases = keyCount % 3 > 0, keyCount >= 3
local migrating = isAwaited and refusalIfMigrating()
if migrating then return migrating end

-- Whether the stream's consumer group exists, and whether any item may be ready for another
-- attempt. repair.lua sets both.
local hasGroup, mayHaveReturned = false, false
-- The function that carries out the command. Lua creates every function again each time that the
-- script runs, so each later file defines its functions only if it handles the command.
local run

local function createGroup()
  if hasGroup then return end
  call('XGROUP', 'CREATE', items, GROUP, '0', 'MKSTREAM')
  hasGroup = true
end

-- How many more items fit under the stored maxCount.
local function room()
  return (tonumber(maxCount) or math.huge) - length
end

-- Whether consumers have reached the end of the queue.
local function isOver()
  return ending and length == 0
end

-- Items

local function bytesOf(entry)
  return call('XRANGE', items, entry, entry)[1][2][2]
end

local function remove(...)
  active = active - call('XACK', items, GROUP, ...)
  length = length - call('XDEL', items, ...)
end

-- Makes the made-up consumer `owner` hold an item. A suspect is an item that was held by a consumer
-- which died, and so may have caused that death. We mark the items that are not suspects, by giving
-- them a delivery time in 1970. Unmarked must mean suspect, because an older release of this
-- package marks nothing when it takes back a dead consumer's items.
local function handTo(owner, entry, attempts, isSuspect)
  local deliveredAt = isSuspect and format('%d', now) or '1'
  call('XCLAIM', items, GROUP, owner, '0', entry, 'TIME', deliveredAt, 'RETRYCOUNT', attempts, 'JUSTID')
end

-- Reads the mark that `handTo` makes. `idle` is the time since the item's delivery, from XPENDING.
local function isMarkedSuspect(idle)
  return idle < now / 2
end

-- Returns an item to the queue for another attempt.
local function putBack(entry, attempts, isSuspect)
  handTo(RETURNED, entry, attempts, isSuspect)
  active, mayHaveReturned = active - 1, true
end

local function setAside(entry, problem)
  local bytes = bytesOf(entry)
  remove(entry)
  call('XADD', failed, '*', 'item', bytes, 'error', problem)
end

-- Members (producers, consumers and delays)

local function isDelay(member)
  return match(member, '^delay:')
end

-- Removes every record of a member. Call this only if the member holds no items, because
-- deleting a consumer from the group drops the items that are pending for it.
local function forget(member)
  call('ZREM', leases, member)
  call('ZREM', producers, member)
  call('ZREM', consumers, member)
  call('HDEL', meta, member)
  if hasGroup then call('XGROUP', 'DELCONSUMER', items, GROUP, member) end
end

-- Takes back up to `count` of the items that a member holds, and returns how many there were. Each
-- of a consumer's items has used up an attempt, and is marked as failed if it has none left.
local function takeBack(member, count)
  local maxAttempts = tonumber(match(call('HGET', meta, member) or '', '^%d+ %d+ (%d+)')) or math.huge
  local pending = hasGroup and call('XPENDING', items, GROUP, '-', '+', format('%d', count), member) or {}
  for _, each in ipairs(pending) do
    local entry, idle, spent = each[1], each[3], each[4]
    local isSuspect = not isDelay(member) or isMarkedSuspect(idle)
    if spent < maxAttempts then putBack(entry, spent, isSuspect) else setAside(entry, ABANDONED) end
  end
  return #pending
end

-- Takes back all the items that a member holds, and removes every record of that member.
local function dismiss(member)
  repeat until takeBack(member, 100) == 0
  forget(member)
end

local function renew(lease)
  call('ZADD', leases, format('%d', now + lease), id)
end

-- The lines of waiting producers and consumers

-- A bystander is a consumer from which some ready item is being withheld. It stands at the end of
-- the line with this score. Nothing is reserved for it, but it is woken when items are left over.
local BYSTANDER = 'inf'
-- Bystanders that get nothing must not wake each other, or they would never stop.
local wakesBystanders = true

-- Returns how much of `supply` (free room, or ready items) the caller may use. One unit is reserved
-- for each waiter in `line`, from the front. The caller gets the unit that is reserved for it, if
-- any, plus whatever is reserved for nobody.
local function share(line, supply)
  local waiting = isAwaited and call('ZCARD', line) or 0
  if waiting == 0 or supply <= 0 then return math.max(0, supply) end
  waiting = waiting - #call('ZRANGEBYSCORE', line, BYSTANDER, BYSTANDER)
  local rank = call('ZRANK', line, id)
  return math.max(0, supply - waiting) + (rank and rank < math.min(supply, waiting) and 1 or 0)
end

local function leave(line)
  return isAwaited and call('ZREM', line, id) == 1
end

local function stand(line, wasServed)
  if wasServed then leave(line) end
  call('ZADD', line, 'LT', format('%d', micros), id)
  isAwaited = true
end

local function standBy(wasServed)
  call('ZADD', consumers, BYSTANDER, id)
  isAwaited, wakesBystanders = true, wasServed
end

-- The time until the first lease on this queue can end. The script notices an ended lease only when
-- a command runs, so a waiting producer or consumer is told to send its next command after this
-- time.
local function untilFirstExpiry()
  return math.max(0, call('ZRANGE', leases, '0', '0', 'WITHSCORES')[2] - now)
end

-- Returns how many ms a waiting caller may go without asking again, which is the time until a lease
-- can end. Returns -1 if the caller is not waiting in `line`.
local function patience(line)
  return isAwaited and call('ZSCORE', line, id) and untilFirstExpiry() or -1
end

-- Wakes the first `supply` waiters in `line`, where `supply` is the free room or the number of
-- ready items. A score of 0 means that the waiter has already been woken.
local function callUp(line, supply)
  if supply <= 0 or not isAwaited then return end
  local front = call('ZRANGE', line, '0', format('%d', math.min(supply, 2 ^ 31) - 1), 'WITHSCORES')
  for i = 1, #front, 2 do
    if front[i + 1] == BYSTANDER then
      for _, member in ipairs(wakesBystanders and call('ZRANGEBYSCORE', line, BYSTANDER, BYSTANDER) or {}) do
        wake(member, 'turn')
      end
      return
    elseif front[i + 1] ~= '0' then
      allowWhenOutOfMemory(meta)
      call('ZADD', line, '0', front[i])
      wake(front[i], 'turn')
    end
  end
end

-- Sends `message` to every producer and consumer in the sorted set `key`.
local function tellAll(key, message)
  for _, member in ipairs(call('ZRANGE', key, '0', '-1')) do
    if not isDelay(member) then wake(member, message) end
  end
end

-- Tells every producer and consumer that has a lease that the queue has ended. The message includes
-- the error that the queue was completed with, if any, because the queue may be deleted before a
-- slow consumer can ask for that error.
local function announceEnd()
  tellAll(leases, 'end ' .. ending)
end

