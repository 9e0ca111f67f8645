-- The sliding window. Each time that the script allows some calls (a grant), it adds an entry to a
-- log. The entry counts against the limit until one interval after its time.
--
-- The server cannot see when the calls really start. So an entry's time is at first the latest time
-- at which they may start, and the caller's next command corrects it. However late a reply or that
-- correction comes, the entry counts for a whole interval from the start of its calls.

-- During a deploy, callers may give different intervals. The log is kept for the longest one,
-- called the span. For each shorter interval we store a window: its first log entry, and the sum of
-- the counts from there on. The most recently used window comes first.
local MAX_WINDOWS = 32
local windows = {}
if stored[3] then
  local short = numbersOf(stored[3])
  for i = 1, #short, 3 do
    windows[#windows + 1] = { interval = short[i], first = short[i + 1], sum = short[i + 2] }
  end
end

-- Returns an entry's time and count. If its owner has signed it, also returns that owner's id, and
-- the time on the owner's clock at which the last of its calls started.
local function readEntry(number)
  local at, count, owner, start = match(call('HGET', key, format('%d', number)) or '0 0', '(%d+) (%d+) ?(%S*) ?(%d*)')
  return at + 0, count + 0, owner, tonumber(start)
end

local function setEntry(number, at, oldCount, count, signature)
  call('HSET', key, format('%d', number), format('%d %d%s', at, count, signature))
  total = total + (count - oldCount)
  for _, window in ipairs(windows) do
    if number >= window.first then window.sum = window.sum + (count - oldCount) end
  end
end

-- Logs a grant whose calls will have started by `at`, and returns the entry's id.
local function append(count, at)
  setEntry(nextEntry, at, 0, count, '')
  nextEntry, newestAt = nextEntry + 1, math.max(newestAt, at)
  return format('%d-%d', nextEntry - 1, at)
end

-- Lowers the time and the count of the caller's previous grant to what really happened, and returns
-- how much of the count that frees. It sets them instead of subtracting, so a command that is sent
-- twice cannot free more than was granted.
local function correctLastGrant(isSigned)
  if lastEntry == 0 then return 0 end
  local at, count = readEntry(lastEntry)
  if at ~= lastTime then return 0 end
  setEntry(lastEntry, math.min(at - lastEarly, now), count, lastUsed, isSigned and format(' %s %d', id, lastStart) or '')
  return count - lastUsed
end

-- Moves a window past the entries that have expired. Returns true if there may be more of them.
local function slide(window)
  for _ = 1, PAGE do
    if window.first >= nextEntry then
      window.sum = 0
      return false
    end
    local at, count = readEntry(window.first)
    if at + window.interval > now then return false end
    window.first, window.sum = window.first + 1, math.max(0, window.sum - count)
  end
  return true
end

-- Deletes entries that are older than every interval in use. Returns the caller's window, and
-- whether that window may still include expired entries.
local function sweep()
  local whole = { interval = span, first = oldest, sum = total }
  local isBehind = slide(whole)
  for number = oldest, whole.first - 1 do call('HDEL', key, format('%d', number)) end
  oldest, total = whole.first, whole.sum
  if interval == span and #windows == 0 then return whole, isBehind end

  -- The caller's window starts no earlier than the window of any longer interval.
  local own, kept = { interval = interval, first = oldest, sum = total }, {}
  for _, window in ipairs(windows) do
    if window.interval >= interval and window.first > own.first then own.first, own.sum = window.first, window.sum end
    local isWanted = window.interval ~= interval and window.first >= oldest and #kept < MAX_WINDOWS - 1
    if isWanted then kept[#kept + 1] = window end
  end
  windows = kept
  if interval == span then return whole, isBehind end
  table.insert(windows, 1, own)
  return own, slide(own)
end

-- Returns the time by which enough of a window's entries will have expired to free `excess`, and
-- whether the caller has signed them all. If that takes more than a page, the time is too early.
local function timeWhenExpired(window, excess)
  local due, areOwn = now, true
  for number = window.first, math.min(window.first + PAGE, nextEntry) - 1 do
    if excess <= 0 then break end
    local at, count, owner = readEntry(number)
    due, excess, areOwn = math.max(due, at + window.interval), excess - count, areOwn and (owner == id or count == 0)
  end
  return due, areOwn
end

-- A distant caller would lose a round trip in each interval if it had to wait until its own earlier
-- calls had expired here. So it may use their part of the limit up to `lead` early, and then times
-- the new calls by its own clock. This returns how much that frees, up to about `excess`, and the
-- time on the caller's clock before which no call may start.
local function borrowFromOwn(window, excess, lead)
  local freed, notBefore = 0, 0
  for number = window.first, math.min(window.first + PAGE, nextEntry) - 1 do
    local at, count, owner, start = readEntry(number)
    if freed >= excess or count > 0 and (owner ~= id or at + interval > now + lead) then break end
    if count > 0 then freed, notBefore = freed + count, math.max(notBefore, start + interval) end
  end
  return freed, notBefore
end

local function saveWindows()
  local parts = {}
  for i, window in ipairs(windows) do parts[i] = format('%d %d %d', window.interval, window.first, window.sum) end
  if #parts > 0 then call('HSET', key, 'short', table.concat(parts, ' '))
  elseif stored[3] then call('HDEL', key, 'short') end
end

