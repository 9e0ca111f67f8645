-- A sliding window. Each grant is an entry in a log, and counts until it is one interval old.
--
-- Fair: a caller that has to wait takes a place in a line, and nobody is granted past the first in
-- that line. The first takes at most an equal share of the limit, then goes to the back. Only the
-- first sleeps until its count fits. The others sleep until they are woken, or its place lapses.
--
-- Everything is in one hash, so eviction, expiry and resharding treat it as a whole. Times are in
-- microseconds. This is format v1 of docs/redis-rate-limiter.md, which other releases share.
--
-- take ID LIMIT INTERVAL PAUSE TICKET WAITS GRANT USED COUNT...: GRANTED GRANT TICKET SLEEP
-- First it pauses everyone for PAUSE, and cuts the caller's last GRANT down to what was USED of it.
-- Then it grants the COUNTs in order, as far as they fit. GRANTED says how many did. If some did not,
-- and WAITS is 1, the caller has the place TICKET, and asks again after SLEEP. Otherwise TICKET is 0.

-- A place lapses this long after its owner should have asked, so a dead process soon stops blocking.
local GRACE = 1000000
-- A place is renewed at least this often, so that none can outlive its owner by a long interval.
local LONGEST_SLEEP = 5000000
-- Old entries past this many are left for later commands, unless their room is needed now.
local SWEEP = 1000

local key, time = KEYS[1], call('TIME')
local now = time[1] * 1000000 + time[2]

local function numbersOf(text)
  local numbers = {}
  for word in string.gmatch(text, '%d+') do numbers[#numbers + 1] = word + 0 end
  return numbers
end

local words = numbersOf(terms)
local limit, interval, pause, ticket, waits, lastEntry, lastTime, lastUsed = unpack(words, 1, 8)
local counts = { unpack(words, 9) }
local total, oldest, nextEntry, newestAt, span, spanEnd, pauseEnd, front, nextTicket, lineEnd =
  unpack(numbersOf(call('HGET', key, 'header') or '0 1 1 0 0 0 0 1 1 0'))

-- The log

local function readEntry(number)
  local at, count = match(call('HGET', key, format('%d', number)) or '0 0', '(%d+) (%d+)')
  return at + 0, count + 0
end

local function writeEntry(number, at, count)
  call('HSET', key, format('%d', number), format('%d %d', at, count))
end

-- Deletes the entries that no caller counts any more. Returns the sum that this caller counts, and
-- the number of the first entry in that sum.
local function sweep(wanted)
  local used, number, stop = total, oldest, oldest + SWEEP
  while number < nextEntry and (number < stop or used + wanted > limit) do
    local at, count = readEntry(number)
    if at + interval > now then break end
    if at + span <= now and number == oldest then
      call('HDEL', key, format('%d', number))
      total, oldest = total - count, oldest + 1
    end
    used, number = used - count, number + 1
  end
  return used, number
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

local function fieldOf(number)
  return format('place:%d', number)
end

local function readPlace(number)
  local owner, expires = match(call('HGET', key, fieldOf(number)) or '', '(%S+) (%d+)')
  return owner, tonumber(expires)
end

local function writePlace(number, owner, expires)
  call('HSET', key, fieldOf(number), format('%s %d', owner, expires))
  lineEnd = math.max(lineEnd, expires)
end

-- Drops the places at the front that are gone or have lapsed, and returns the owner and the expiry of
-- the first that is left. An owner who has only now come to the front is woken.
local function firstInLine()
  local oldFront = front
  while front < nextTicket do
    local owner, expires = readPlace(front)
    if owner and (owner == id or expires > now) then
      if front == oldFront or owner == id then return owner, expires end
      writePlace(front, owner, now + GRACE)
      wake(owner, 'turn')
      return owner, now + GRACE
    end
    call('HDEL', key, fieldOf(front))
    front = front + 1
  end
end

local function leaveLine()
  if ticket > 0 then call('HDEL', key, fieldOf(ticket)) end
  ticket = 0
end

-- The command

if pause > 0 then pauseEnd = math.max(pauseEnd, now + pause) end
-- Callers may give different intervals during a deploy, so the log is kept for the longest in use.
if interval >= span or now > spanEnd then span, spanEnd = interval, now + interval + LONGEST_SLEEP end

-- Setting the count, and not subtracting from it, makes it harmless for a client to send this twice.
local isGivenBack = false
if lastEntry > 0 then
  local at, count = readEntry(lastEntry)
  isGivenBack = at == lastTime and count > lastUsed
  if isGivenBack then
    writeEntry(lastEntry, at, lastUsed)
    total = total - (count - lastUsed)
  end
end

local first = firstInLine()
-- A caller whose last reply was lost can have a place that it does not know of, and one that was late
-- can have lost the place that it had.
if ticket > 0 and readPlace(ticket) ~= id then ticket = 0 end
if first == id and ticket ~= front then
  leaveLine()
  ticket = front
end
if first and first ~= id and isGivenBack then wake(first, 'turn') end

local wanted = 0
for _, count in ipairs(counts) do wanted = wanted + count end
local used, firstCounted = sweep(wanted)

local granted, sum, grant = 0, 0, '0-0'
if now >= pauseEnd and (not first or first == id) then
  local share = limit / math.max(1, nextTicket - front)
  for _, count in ipairs(counts) do
    if count > 0 and (used + sum + count > limit or sum >= share) then break end
    granted, sum = granted + 1, sum + count
  end
end
if sum > 0 then
  writeEntry(nextEntry, now, sum)
  grant = format('%d-%d', nextEntry, now)
  total, used, nextEntry, newestAt = total + sum, used + sum, nextEntry + 1, now
end

local refused = waits == 1 and counts[granted + 1]
if granted > 0 or not refused then leaveLine() end
local first, firstExpires = firstInLine()
local sleep = 0
if refused then
  local isFirst = not first or first == id
  local due = isFirst and timeWhenExpired(used + refused - limit, firstCounted) or firstExpires
  sleep = math.max(0, math.min(math.max(due, pauseEnd) - now, LONGEST_SLEEP))
  if ticket == 0 then ticket, nextTicket = nextTicket, nextTicket + 1 end
  writePlace(ticket, id, now + sleep + GRACE)
end

local header = { total, oldest, nextEntry, newestAt, span, spanEnd, pauseEnd, front, nextTicket, lineEnd }
call('HSET', key, 'header', format('%d %d %d %d %d %d %d %d %d %d', unpack(header)))
local keyEnd = math.max(total > 0 and newestAt + span or 0, pauseEnd, front < nextTicket and lineEnd or 0)
if keyEnd > now then call('PEXPIREAT', key, format('%d', keyEnd / 1000 + 1)) else call('DEL', key) end
return echo .. format('%d %s %d %d', granted, grant, ticket, sleep)
