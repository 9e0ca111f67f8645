-- take ID LIMIT INTERVAL LAG PATIENCE RESUMES PAUSE TICKET WAITS GRANT USED EARLY START COUNT...
--   Reply: GRANTED GRANT NOT_BEFORE TICKET SLEEP REST PAUSE_END PAUSE_LEFT
--
-- LAG is the caller's usual round trip. The command does three things, in order:
-- 1. It ends the pause if that is due to end at RESUMES, so that a command which is sent again
--    cannot end a newer pause. It then pauses all callers for PAUSE microseconds.
-- 2. It corrects the log entry GRANT, which the caller's previous command created. The caller
--    really used USED of it. Its last call started EARLY microseconds before the entry's time.
--    START is when that call started, on the caller's own clock.
-- 3. It grants the COUNTs in order, as far as they fit. GRANTED says how many fitted. The caller
--    promises to start those calls within PATIENCE, and no earlier than NOT_BEFORE on its own
--    clock.
--
-- WAITS is 0 if the caller will not wait in line, 1 if it will, and 2 if it also has more calls
-- than it has listed. If the caller is then in line, TICKET is its place, and otherwise 0. After a
-- refusal, the caller should ask again in SLEEP microseconds. A SLEEP of -1 means that this command
-- could not finish its work, so the caller must ask again at once. The caller must not wait in line
-- for the next REST microseconds.

-- A waiting caller asks again at least this often. Otherwise, with a long interval, a caller that
-- died in its sleep would keep its place in line for that whole interval.
local LONGEST_SLEEP = 5000000

-- How early the caller may reuse its own part of the limit (see `borrowFromOwn`). That is worth
-- doing only if its round trip is over 2% of the interval.
local lead = lag * 50 > interval and lag or 0
-- A caller holds up the others from when its turn comes until it asks, and then until it reports
-- that its calls have started. If that is a large part of the interval, the caller must rest after
-- its turn, until each of the others has had the limit for twice as long.
local function isLong(delay)
  return delay * 10 > interval and delay > 5000
end

if resumes > 0 or pause > 0 or #counts == 0 then allowWhenOutOfMemory(key) end
local oldPauseEnd = pauseEnd
if resumes == pauseEnd then pauseEnd = 0 end
if pause > 0 then pauseEnd = math.max(pauseEnd, now + pause) end
if pauseEnd ~= oldPauseEnd then wakeLine() end
if interval >= span or now > spanEnd then span, spanEnd = interval, now + interval + LONGEST_SLEEP end
local givenBack = correctLastGrant(lead > 0)
local window, isBehind = sweep()

local first, ownWants, lateness = firstInLine(), 0, 0
-- Check that `ticket` really is the caller's place in line. A caller that asked again too late may
-- have lost its place. And a caller whose reply was lost may have a place that it does not know
-- about.
if ticket > 0 then
  local owner, expires, wants, grace = readPlace(ticket)
  if owner == id then ownWants, lateness = wants, now - (expires - grace) else ticket = 0 end
end
if first == id and ticket ~= front then
  leaveLine()
  ticket = front
end
local hasTurn, othersCount = not first or first == id, placeCount - (ticket > 0 and 1 or 0)
-- The first caller may be sleeping until the time that this correction has just lowered.
if lastEntry > 0 and not hasTurn then wake(first, 'turn') end
if hasTurn then turnUsed = math.max(0, turnUsed - givenBack) end

local wanted = 0
for _, count in ipairs(counts) do wanted = wanted + count end
local room, notBefore = limit - window.sum, 0
if lead > 0 and hasTurn and wanted > room then
  local freed
  freed, notBefore = borrowFromOwn(window, wanted - room, lead)
  room = room + freed
end
room = math.min(room, MAX_TOTAL - total)

-- In its turn, a caller may take an equal share of the limit. At other times it may take only what
-- would remain after everyone in line was served, or the rest of a grant that it has partly used.
-- What remains is calculated with the lowest limit of any caller in line, and with the longest
-- interval. Otherwise a process with a stricter quota might never get a turn.
local share = limit / (othersCount + 1)
if quantumTicket < front then quantum = 0 end
local allowance = hasTurn and math.max(share - turnUsed, quantum - turnUsed, 1) or 0
local spare = math.max(lastUsed > 0 and givenBack or 0, math.min(limit, lineLimit) - total - (lineWants - ownWants))
local granted, sum = 0, 0
for _, count in ipairs(now >= pauseEnd and counts or {}) do
  local fits = count == 0 or count <= room - sum
  if not (fits and (sum < allowance or count <= spare - sum)) then break end
  granted, sum = granted + 1, sum + count
end
local grant = '0-0'
if sum > 0 then
  -- `append` updates only the stored windows, and `window` may or may not be one of them.
  local used = window.sum + sum
  grant = append(sum, now + patience)
  window.sum = used
end

-- An unused grant held up the others only until its deadline, which EARLY then equals. A new caller
-- has a short deadline, and need not rest for a first reply that came too late to use.
local heldUp = isLong(lag) and (lastUsed > 0 or lastEarly > lag) and 2 * lag or 0
if hasTurn and sum > 0 and isLong(lateness) then heldUp = math.max(heldUp, lateness) end
local rest = 2 * heldUp * othersCount

-- A turn ends when the caller has had its share, or when the limit has no more room. But if turns
-- ended after one call each, callers with large counts would get most of the limit. So a caller
-- also keeps its turn until it has had as much as the largest count in line.
local refused = counts[granted + 1]
if hasTurn and granted > 0 then
  turnUsed = turnUsed + sum
  local keepsTurn = turnUsed < quantum or not refused and turnUsed < share
  if not keepsTurn then leaveLine() end
end
local stands = (refused and waits > 0 or waits == 2 and othersCount > 0) and rest == 0 and not (isLong(lag) and sum > 0)
if not stands then leaveLine() end
local first, firstExpires = firstInLine()

local sleep = 0
if refused then
  local due = firstExpires
  if not first or first == id or not stands then
    local areOwn
    due, areOwn = timeWhenExpired(window, refused - (limit - window.sum))
    if areOwn then due = due - lead end
    if refused > MAX_TOTAL - total then
      due = math.max(due, (timeWhenExpired({ interval = span, first = oldest }, refused - (MAX_TOTAL - total))))
    end
  end
  sleep = math.max(0, math.min(math.max(due, pauseEnd) - now, LONGEST_SLEEP))
end
if stands then
  local wants = math.max(wanted - sum, waits == 2 and math.floor(share) or 0)
  stand(refused or 0, math.min(wants, limit), now + sleep)
end
if first == '?' or isBehind and refused and now >= pauseEnd then sleep = -1 end

call('HSET', key, 'header', format('%d %d %d %d %d %d %d', total, oldest, nextEntry, newestAt, span, spanEnd, pauseEnd))
saveLine()
saveWindows()
local keyEnd = math.max(total > 0 and newestAt + span or 0, pauseEnd, front < nextTicket and lineEnd or 0)
-- Deleting a long log would make this a long command, so leave that to the key's expiry.
if nextEntry - oldest > PAGE then keyEnd = math.max(keyEnd, now + GRACE) end
if keyEnd > now then
  expireAt(key, format('%d', math.floor(keyEnd / 1000) + 1))
else
  call('DEL', key)
  if expiries then call('ZREM', expiries, key) end
end
return echo .. format('%d %s %d %d %d %d %d %d', granted, grant, notBefore, ticket, sleep, rest, pauseEnd, math.max(0, pauseEnd - now))
