-- The line of callers that are waiting. The first one sleeps until the limit has room for it. The
-- others sleep until they are woken, or until the first one's place expires.

-- A place expires this long after its owner should have asked again, so that a dead process soon
-- stops blocking others. An owner with a slow connection gets two round trips more.
local GRACE = 1000000

local front, nextTicket, lineEnd, lineWants, lineLimit = 1, 1, 0, 0, limit
-- `quantum` is the largest count that a caller in line is waiting for, and `quantumTicket` is that
-- caller's place. `turnUsed` is how much the first caller has been granted in its turn.
local placeCount, quantum, quantumTicket, turnUsed
if stored[2] then
  front, nextTicket, lineEnd, lineWants, lineLimit, placeCount, quantum, quantumTicket, turnUsed = unpack(numbersOf(stored[2]))
end
placeCount, quantum, quantumTicket, turnUsed = placeCount or nextTicket - front, quantum or 0, quantumTicket or 0, turnUsed or 0

local function readPlace(number)
  local owner, expires, wants, grace = match(call('HGET', key, format('place:%d', number)) or '', '(%S+) (%d+) (%d+) ?(%d*)')
  return owner, tonumber(expires), tonumber(wants) or 0, tonumber(grace) or GRACE
end

-- Stores a place whose owner should ask again at `askAt` or, if `owner` is nil, deletes the place.
local function setPlace(number, owner, askAt, wants, grace)
  local field, oldOwner, _, oldWants = format('place:%d', number), readPlace(number)
  lineWants = math.max(0, math.min(lineWants - oldWants + (wants or 0), MAX_TOTAL))
  placeCount = placeCount + (owner and 1 or 0) - (oldOwner and 1 or 0)
  if not owner then return oldOwner and call('HDEL', key, field) end
  call('HSET', key, field, format(grace == GRACE and '%s %d %d' or '%s %d %d %d', owner, askAt + grace, wants, grace))
  lineEnd = math.max(lineEnd, askAt + grace)
end

-- Returns the owner and expiry time of the first place in line, after dropping any places in front
-- that are deleted or expired. If dropping them brought another caller to the front, that caller is
-- woken. If there are too many to drop, the owner is '?'.
local function firstInLine()
  local oldFront = front
  while front < nextTicket do
    if front == oldFront + PAGE then return '?', now end
    local owner, expires, wants, grace = readPlace(front)
    if owner and (owner == id or expires > now) then
      if front == oldFront or owner == id then return owner, expires end
      setPlace(front, owner, now, wants, grace)
      wake(owner, 'turn')
      return owner, now + grace
    end
    if owner then setPlace(front) end
    front, turnUsed = front + 1, 0
  end
  lineWants, lineLimit, placeCount = 0, limit, 0
end

local function leaveLine()
  if ticket > 0 then setPlace(ticket) end
  ticket = 0
end

-- Keeps the caller's place, or gives it the last one. Its next call has the count `count`.
local function stand(count, wants, askAt)
  if ticket == 0 then ticket, nextTicket = nextTicket, nextTicket + 1 end
  setPlace(ticket, id, askAt, wants, lag > GRACE / 4 and GRACE + 2 * lag or GRACE)
  lineLimit = math.min(lineLimit, limit)
  if count >= quantum or quantumTicket < front then quantum, quantumTicket = count, ticket end
end

-- Makes the callers in line ask again, so that they learn of a change to the pause.
local function wakeLine()
  for number = front, math.min(front + PAGE, nextTicket) - 1 do
    local owner = readPlace(number)
    if owner and owner ~= id then wake(owner, 'turn') end
  end
end

local function saveLine()
  if front == nextTicket then return stored[2] and call('HDEL', key, 'line') end
  local line = format('%d %d %d %d %d', front, nextTicket, lineEnd, lineWants, lineLimit)
  -- The other words matter only when there are turns to take.
  if nextTicket - front > 1 then line = format('%s %d %d %d %d', line, placeCount, quantum, quantumTicket, turnUsed) end
  call('HSET', key, 'line', line)
end

