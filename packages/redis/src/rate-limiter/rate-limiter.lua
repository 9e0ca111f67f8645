-- A sliding window. Each grant is an entry in a log, and counts until it is one interval old.
--
-- Fair: a caller that has to wait takes a place in a line. The first in line is granted up to about an
-- equal share of the limit, and then goes to the back. Anyone else gets only what would be left over
-- if everyone in line had all that they asked for. The first sleeps until its count fits. The others
-- sleep until they are woken, or until the first one's place lapses.
--
-- Everything is in one hash, so eviction, expiry and resharding treat it as a whole. Times are in
-- microseconds. This is format v1 of docs/redis-rate-limiter.md, which other releases share.
--
-- Command: take ID LIMIT INTERVAL PAUSE TICKET WAITS GRANT USED WAS_LATE COUNT...
-- Reply:   GRANTED GRANT TICKET SLEEP
--
-- The command first pauses everyone for PAUSE. It corrects the caller's last GRANT, of which only USED
-- was used, and counts that from now if WAS_LATE is 1. It then grants the COUNTs in order, as far as
-- they fit, and GRANTED says how many did. If some did not and WAITS is 1, the caller has the place
-- TICKET, and should ask again after SLEEP. Otherwise TICKET is 0.

-- A place lapses this long after its owner should have asked, so a dead process soon stops blocking.
local GRACE = 1000000
-- A place is renewed at least this often, so that none can outlive its owner by a long interval.
local LONGEST_SLEEP = 5000000
-- Expired entries past this many are left for later commands, unless their room is needed now.
local SWEEP = 1000

-- Reads numbers that are separated by spaces or, as in a GRANT, by a hyphen.
local function numbersOf(text)
  return cjson.decode('[' .. string.gsub(text, '[ -]', ',') .. ']')
end

local key, time = KEYS[1], call('TIME')
local now = time[1] * 1000000 + time[2]
local words = numbersOf(terms)
local limit, interval, pause, ticket, waits, lastEntry, lastTime, lastUsed, wasLate = unpack(words, 1, 9)
local counts, wanted = { unpack(words, 10) }, 0
for _, count in ipairs(counts) do wanted = wanted + count end

local stored = call('HMGET', key, 'header', 'line', 'short')
local total, oldest, nextEntry, newestAt, span, spanEnd, pauseEnd = unpack(numbersOf(stored[1] or '0 1 1 0 0 0 0'))
local front, nextTicket, lineEnd, lineWants, lineLimit = 1, 1, 0, 0, limit
if stored[2] then front, nextTicket, lineEnd, lineWants, lineLimit = unpack(numbersOf(stored[2])) end
-- During a deploy, callers may give different intervals. The log is kept for the longest, the span.
-- A shorter interval has a window of its own on the same log, so that it need not add the log up anew.
local shortInterval, shortOldest, shortTotal = 0, 0, 0
if stored[3] then shortInterval, shortOldest, shortTotal = unpack(numbersOf(stored[3])) end

-- The log

local function readEntry(number)
  local at, count = match(call('HGET', key, format('%d', number)) or '0 0', '(%d+) (%d+)')
  return at + 0, count + 0
end

local function setCount(number, at, oldCount, count)
  call('HSET', key, format('%d', number), format('%d %d', at, count))
  total = total + (count - oldCount)
  if number >= shortOldest then shortTotal = shortTotal + (count - oldCount) end
end

local function append(count)
  setCount(nextEntry, now, 0, count)
  nextEntry, newestAt = nextEntry + 1, now
end

-- Moves a window past the entries that are older than its length. A window is the number of its first
-- entry and the sum of its counts.
local function slide(first, sum, length)
  local stop = first + SWEEP
  while first < nextEntry and (first < stop or sum + wanted > limit) do
    local at, count = readEntry(first)
    if at + length > now then break end
    first, sum = first + 1, sum - count
  end
  return first, sum
end

-- Deletes the entries that nobody counts any more, and returns the caller's window.
local function sweep()
  local previous = oldest
  oldest, total = slide(oldest, total, span)
  for number = previous, oldest - 1 do call('HDEL', key, format('%d', number)) end
  if shortOldest < oldest then shortInterval = 0 end
  if interval == span then return oldest, total end
  if interval ~= shortInterval then shortInterval, shortOldest, shortTotal = interval, oldest, total end
  shortOldest, shortTotal = slide(shortOldest, shortTotal, interval)
  return shortOldest, shortTotal
end

-- Returns how much of the caller's last grant it has given back. Setting the count, and not subtracting
-- from it, means that a client which sends this twice cannot free more than was granted.
local function correctLastGrant()
  if lastEntry == 0 then return 0 end
  local at, count = readEntry(lastEntry)
  if at ~= lastTime then count = 0 end
  local kept = wasLate == 1 and 0 or lastUsed
  if count > kept then setCount(lastEntry, at, count, kept) end
  if wasLate == 1 then append(lastUsed) end
  return math.max(0, count - lastUsed)
end

-- The time at which `excess` will have expired, counting from the entry `number`.
local function timeWhenExpired(excess, number)
  local at, count = now - interval, 0
  while excess > 0 and number < nextEntry do
    at, count = readEntry(number)
    excess, number = excess - count, number + 1
  end
  return at + interval
end

-- The line

local function readPlace(number)
  local owner, expires, wants = match(call('HGET', key, format('place:%d', number)) or '', '(%S+) (%d+) (%d+)')
  return owner, tonumber(expires), tonumber(wants) or 0
end

-- Without an owner, this deletes the place.
local function setPlace(number, owner, expires, wants)
  local field, _, _, oldWants = format('place:%d', number), readPlace(number)
  lineWants = lineWants - oldWants + (wants or 0)
  if not owner then return call('HDEL', key, field) end
  call('HSET', key, field, format('%s %d %d', owner, expires, wants))
  lineEnd = math.max(lineEnd, expires)
end

-- Drops the places at the front that are gone or have lapsed, and returns the owner and the expiry of
-- the first that is left. An owner who has only now come to the front is woken.
local function firstInLine()
  local oldFront = front
  while front < nextTicket do
    local owner, expires, wants = readPlace(front)
    if owner and (owner == id or expires > now) then
      if front == oldFront or owner == id then return owner, expires end
      setPlace(front, owner, now + GRACE, wants)
      wake(owner, 'turn')
      return owner, now + GRACE
    end
    setPlace(front)
    front = front + 1
  end
end

local function leaveLine()
  if ticket > 0 then setPlace(ticket) end
  ticket = 0
end

-- The command

if pause > 0 or #counts == 0 then allowWhenOutOfMemory(key) end
if pause > 0 then pauseEnd = math.max(pauseEnd, now + pause) end
if interval >= span or now > spanEnd then span, spanEnd = interval, now + interval + LONGEST_SLEEP end
local givenBack = correctLastGrant()
local firstCounted, used = sweep()

local first, ownWants = firstInLine(), 0
-- A caller that was late can have lost its place. One whose reply was lost can have a place unawares.
if ticket > 0 then
  local owner, _, wants = readPlace(ticket)
  if owner == id then ownWants = wants else ticket = 0 end
end
if first == id and ticket ~= front then
  leaveLine()
  ticket = front
end

-- Out of turn, a caller may take what it has just given back, or what the line leaves over. That is
-- reckoned by the lowest limit in the line and by the longest interval. Otherwise a process with a
-- stricter quota could be kept out for good.
local hasTurn = not first or first == id
local spare = math.max(givenBack, math.min(limit, lineLimit) - total - (lineWants - ownWants))
local share = hasTurn and limit / math.max(1, nextTicket - front) or 0
local granted, sum, grant = 0, 0, '0-0'
for _, count in ipairs(now >= pauseEnd and counts or {}) do
  local fits = count == 0 or used + sum + count <= limit
  if not (fits and (sum < share or sum + count <= spare)) then break end
  granted, sum = granted + 1, sum + count
end
if sum > 0 then
  grant, used = format('%d-%d', nextEntry, now), used + sum
  append(sum)
end
if not hasTurn and sum < givenBack then wake(first, 'turn') end

local refused, sleep = waits == 1 and counts[granted + 1], 0
if not refused or hasTurn and granted > 0 then leaveLine() end
local first, firstExpires = firstInLine()
if not first then lineWants, lineLimit = 0, limit end
if refused then
  local isFirst = not first or first == id
  local due = isFirst and timeWhenExpired(used + refused - limit, firstCounted) or firstExpires
  sleep = math.max(0, math.min(math.max(due, pauseEnd) - now, LONGEST_SLEEP))
  if ticket == 0 then ticket, nextTicket = nextTicket, nextTicket + 1 end
  setPlace(ticket, id, now + sleep + GRACE, math.min(wanted - sum, limit))
  lineLimit = math.min(lineLimit, limit)
end

local hasLine = front < nextTicket
call('HSET', key, 'header', format('%d %d %d %d %d %d %d', total, oldest, nextEntry, newestAt, span, spanEnd, pauseEnd))
if hasLine then call('HSET', key, 'line', format('%d %d %d %d %d', front, nextTicket, lineEnd, lineWants, lineLimit))
elseif stored[2] then call('HDEL', key, 'line') end
if shortInterval > 0 then call('HSET', key, 'short', format('%d %d %d', shortInterval, shortOldest, shortTotal))
elseif stored[3] then call('HDEL', key, 'short') end
local keyEnd = math.max(total > 0 and newestAt + span or 0, pauseEnd, hasLine and lineEnd or 0)
if keyEnd > now then call('PEXPIREAT', key, format('%d', keyEnd / 1000 + 1)) else call('DEL', key) end
return echo .. format('%d %s %d %d', granted, grant, ticket, sleep)
