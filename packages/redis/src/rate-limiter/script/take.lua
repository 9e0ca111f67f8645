-- The server's side of the rate limiter, which is a sliding window. Each time that the script
-- allows some calls (a grant), it adds an entry to a log. The entry counts against the limit until
-- it is one interval old.
--
-- To be fair, a caller that has to wait takes a place in a line. The first caller in line is
-- granted up to about an equal share of the limit, and then goes to the back. Any other caller gets
-- only what would be left if everyone in line had all that they asked for. The first caller in line
-- sleeps until the limit has room for its request. The others sleep until they are woken, or until
-- the first caller's place expires.
--
-- All the state is in one Redis hash, so eviction, expiry and resharding treat it as a whole. Times
-- are in microseconds. The data is in format v1, which docs/internals/redis-keys.md describes and
-- which other releases of this package also read and write.
--
-- Command: take ID LIMIT INTERVAL PAUSE TICKET WAITS GRANT USED WAS_LATE COUNT...
-- Reply:   GRANTED GRANT TICKET SLEEP PAUSE_END
--
-- The command does three things, in order:
-- 1. It pauses all callers for PAUSE microseconds.
-- 2. It corrects the log entry that the caller's previous command created. GRANT identifies that
--    entry, and USED is how much of it the caller really used. If WAS_LATE is 1, the calls started
--    late, so USED is counted from now.
-- 3. It grants the COUNTs in order, as far as they fit within LIMIT. GRANTED says how many fitted.
--
-- If some COUNTs did not fit and WAITS is 1, the caller has the place numbered TICKET in the
-- waiting line, and should ask again after SLEEP microseconds. Otherwise TICKET is 0.

-- A place in line expires this long after its owner should have asked again, so that a dead process
-- soon stops blocking others.
local GRACE = 1000000
-- A waiting caller asks again at least this often. Otherwise, with a long interval, a caller that
-- died in its sleep would keep its place in line for that whole interval.
local LONGEST_SLEEP = 5000000
-- One command removes at most this many expired log entries, unless it must remove more to make
-- room for the caller's request.
local SWEEP = 1000

-- Parses numbers that are separated by spaces or hyphens. A log entry's id has the form
-- NUMBER-TIME.
local function numbersOf(text)
  return cjson.decode('[' .. string.gsub(text, '[ -]', ',') .. ']')
end

local key, now = KEYS[1], micros
local words = numbersOf(terms)

-- confirm ID INTERVAL GRANT PAUSE_END
--   Reply: ok|missing
-- Says whether this server has the log entry GRANT and a pause until PAUSE_END, as far as they still
-- matter. The client follows this command with Redis's WAIT, which waits for replicas to receive only
-- the writes of its own connection. So this command stores the header again.
if action == 'confirm' then
  local interval, entry, at, pauseEnd = unpack(words)
  local header, logged = unpack(call('HMGET', key, 'header', format('%d', entry)))
  local hasGrant = at + interval <= now or logged and numbersOf(logged)[1] == at
  local hasPause = pauseEnd <= now or header and numbersOf(header)[7] >= pauseEnd
  if header then
    allowWhenOutOfMemory(key)
    call('HSET', key, 'header', header)
  end
  return echo .. (hasGrant and hasPause and 'ok' or 'missing')
end

local limit, interval, pause, ticket, waits, lastEntry, lastTime, lastUsed, wasLate = unpack(words, 1, 9)
local counts, wanted = { unpack(words, 10) }, 0
for _, count in ipairs(counts) do wanted = wanted + count end

local stored = call('HMGET', key, 'header', 'line', 'short')
local total, oldest, nextEntry, newestAt, span, spanEnd, pauseEnd = unpack(numbersOf(stored[1] or '0 1 1 0 0 0 0'))
local front, nextTicket, lineEnd, lineWants, lineLimit = 1, 1, 0, 0, limit
if stored[2] then front, nextTicket, lineEnd, lineWants, lineLimit = unpack(numbersOf(stored[2])) end
-- During a deploy, callers may give different intervals. The log is kept for the longest interval,
-- called the span. For a shorter interval we also store its first log entry and its running total,
-- so that we need not add up the log on every call.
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

-- Slides a window forward, past the log entries that are older than `length`. A window is given,
-- and returned, as two values: the number of its first entry, and the sum of its entries' counts.
local function slide(first, sum, length)
  local stop = first + SWEEP
  while first < nextEntry and (first < stop or sum + wanted > limit) do
    local at, count = readEntry(first)
    if at + length > now then break end
    first, sum = first + 1, sum - count
  end
  return first, sum
end

-- Deletes the log entries that are older than every interval in use. Returns the number of the
-- first entry within the caller's interval, and the sum of the counts from that entry on.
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

-- Lowers the log entry from the caller's previous command to what the caller really used, and
-- returns the amount that this frees. It sets the entry's count instead of subtracting from it, so
-- a command that is sent twice cannot free more than was granted.
local function correctLastGrant()
  if lastEntry == 0 then return 0 end
  local at, count = readEntry(lastEntry)
  if at ~= lastTime then count = 0 end
  local kept = wasLate == 1 and 0 or lastUsed
  if count > kept then setCount(lastEntry, at, count, kept) end
  if wasLate == 1 then append(lastUsed) end
  return math.max(0, count - lastUsed)
end

-- Returns the time by which enough log entries will have expired to free `excess` of the limit. It
-- starts counting at the entry `number`.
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

-- Stores a place in the line or, if `owner` is nil, deletes it.
local function setPlace(number, owner, expires, wants)
  local field, _, _, oldWants = format('place:%d', number), readPlace(number)
  lineWants = lineWants - oldWants + (wants or 0)
  if not owner then return call('HDEL', key, field) end
  call('HSET', key, field, format('%s %d %d', owner, expires, wants))
  lineEnd = math.max(lineEnd, expires)
end

-- Returns the owner and expiry time of the first place in line, after dropping any places in front
-- that are deleted or expired. If dropping them brought another caller to the front, that caller is
-- woken.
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
-- Check that `ticket` really is the caller's place in line. A caller that asked again too late may
-- have lost its place. And a caller whose reply was lost may have a place that it does not know
-- about.
if ticket > 0 then
  local owner, _, wants = readPlace(ticket)
  if owner == id then ownWants = wants else ticket = 0 end
end
if first == id and ticket ~= front then
  leaveLine()
  ticket = front
end

-- When it is not the caller's turn, the caller may take only the unused amount that it has just
-- given back, or what would remain after everyone in line was served. That remainder is calculated
-- with the lowest limit of any caller in line, and with the longest interval. Otherwise a process
-- with a stricter quota might never get a turn.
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
if keyEnd > now then
  expireAt(key, format('%d', math.floor(keyEnd / 1000) + 1))
else
  call('DEL', key)
  if expiries then call('ZREM', expiries, key) end
end
return echo .. format('%d %s %d %d %d', granted, grant, ticket, sleep, pauseEnd)
