-- The server's side of the lock, the semaphore and the reader-writer lock.
--
-- A claim is the record of one wait or one hold. It expires at the end of its lease unless it is
-- renewed. Each claim has a unique id, so if a client sends a command twice, the second copy finds
-- that its work is already done.
--
-- The lock is fair. A command that frees something also grants it to the first waiter, and a new
-- request is granted at once only if nobody is waiting. A grant does not extend the waiter's lease,
-- so a dead waiter delays the others no longer than a dead holder would.
--
-- This script stores format v1, which docs/internals/redis-keys.md describes. Other releases share
-- the same keys, so do not change the format.

local state, queue, counter = KEYS[1], KEYS[2], KEYS[3]
local stored = call('HMGET', state, 'header', id)
local header, record = stored[1], stored[2]

-- Lua creates every function again on each call, which costs more than the real work of an
-- uncontended lock. So we handle releasing the last claim here, and granting the first claim just
-- below, before defining the other functions.
if action == 'release' and record and match(header, '^%S+ 1 ') then
  call('DEL', state, queue)
  return echo .. 'released'
end

local time = call('TIME')
local micros = time[1] * 1000000 + time[2]
local now = (micros - micros % 1000) / 1000
local mode, count, resizeMark, ownKind, lease, upgraded = match(terms, '^(%S+) (%S+) ([!~]?)(%S+) (%S+) ?(.*)')

-- Returns the next fence or queue ticket. The numbers follow the clock, so they keep rising even if
-- the counter is lost.
local function nextNumber()
  local number = format('%d', micros)
  local previous = tonumber(call('SET', counter, number, 'GET')) or 0
  if previous >= micros then
    number = format('%d', previous + 1)
    call('SET', counter, number)
  end
  return number
end

local function takeIdle()
  local reply, expires = 'held ' .. nextNumber(), format('%d', now + lease)
  local totals = mode == 'shared' and count .. ' 0 0' or mode == 'exclusive' and '0 0 1' or '0 1 0'
  local text = ownKind .. ' 1 0 ' .. totals .. ' ' .. expires .. ' ' .. expires
  call('HSET', state, 'header', text, id, reply .. ' ' .. mode .. ' ' .. count .. ' ' .. expires)
  call('PEXPIREAT', state, expires)
  return reply
end

if not header and (action == 'wait' or action == 'try') and mode ~= 'upgrade' then
  return echo .. takeIdle()
end

local function parse(text)
  if not text then return nil end
  local a, b, c, d, e = match(text, '(%a+) (%d+) (%a+) (%d+) (%d+)')
  return { status = a, number = b, mode = c, count = d, expires = e }
end

local function encode(claim)
  return claim.status .. ' ' .. claim.number .. ' ' .. claim.mode .. ' ' .. claim.count .. ' ' .. claim.expires
end

-- The caller's own claim, if it exists.
local own = parse(record)

-- The words of the header. No lease ends before 'soonest' or after 'latest'.
local kind, claims, waiting, shared, upgradeable, exclusive, soonest, latest = nil, 0, 0, 0, 0, 0, math.huge, 0
if header then
  local k, a, b, c, d, e, f, g = match(header, '(%S+) (%d+) (%d+) (%d+) (%d+) (%d+) (%d+) (%d+)')
  kind, claims, waiting, shared, upgradeable, exclusive, soonest, latest = k, a + 0, b + 0, c + 0, d + 0, e + 0, f + 0, g + 0
end

-- Check only if there are waiters. Otherwise the queue key is missing, and a migrating node would
-- not have run this script.
local migrating = waiting > 0 and refusalIfMigrating()
if migrating then return migrating end

if action == 'renew' or own and action ~= 'release' then allowWhenOutOfMemory(state) end

-- Stores the header. If `isRenewed` is true, also renews and stores the caller's own claim.
local function save(isRenewed)
  if claims == 0 then
    -- Delete one key at a time. A node that is importing the slot refuses a command on two keys if
    -- one of them has just been emptied.
    call('DEL', state)
    return call('DEL', queue)
  end
  if isRenewed then
    local expires = now + lease
    own.expires = format('%d', expires)
    soonest, latest = math.min(soonest, expires), math.max(latest, expires)
  end
  local last = format('%d', latest)
  local text = format('%s %d %d %d %d %d %d %s', kind, claims, waiting, shared, upgradeable, exclusive, soonest, last)
  if not isRenewed then return call('HSET', state, 'header', text) end
  call('HSET', state, 'header', text, id, encode(own))
  call('PEXPIREAT', state, last)
  if waiting > 0 then call('PEXPIREAT', queue, last) end
end

-- Adds a claim to the header's totals or, if `sign` is -1, subtracts it.
local function tally(claim, sign)
  claims = claims + sign
  if claim.status == 'queued' then waiting = waiting + sign
  elseif claim.mode == 'shared' then shared = shared + sign * claim.count
  elseif claim.mode == 'upgradeable' then upgradeable = upgradeable + sign
  else exclusive = exclusive + sign end
end

local function fits(claim)
  if exclusive > 0 then return false end
  if claim.mode == 'shared' then
    return claim.count + 0 <= (tonumber(match(kind, '%d+')) or math.huge) - shared
  end
  if claim.mode == 'upgradeable' then return upgradeable == 0 end
  return shared == 0 and (claim.mode == 'upgrade' or upgradeable == 0)
end

local function remove(key, claim)
  call('HDEL', state, key)
  if claim.status == 'queued' then call('ZREM', queue, key) end
  tally(claim, -1)
  if key == id then own = nil end
end

local function eachClaim(visit)
  local fields = call('HGETALL', state)
  for i = 1, #fields, 2 do
    if fields[i] ~= 'header' then visit(fields[i], parse(fields[i + 1])) end
  end
end

-- Drops the claims that have expired, then grants the waiters that fit, in order.
local function serve()
  if soonest <= now then
    soonest = math.huge
    eachClaim(function(key, claim)
      local expires = claim.expires + 0
      if expires > now then soonest = math.min(soonest, expires) else remove(key, claim) end
    end)
  end
  while waiting > 0 and exclusive == 0 do
    local first = call('ZRANGE', queue, '0', '0')[1]
    if not first then return end
    local claim = first == id and own or parse(call('HGET', state, first))
    -- The queue can name a claim that no longer exists, if the state key was deleted or evicted.
    if claim and claim.status == 'queued' then
      if not fits(claim) then return end
      local ticket = claim.number
      tally(claim, -1)
      claim.status, claim.number = 'held', nextNumber()
      tally(claim, 1)
      call('HSET', state, first, encode(claim))
      wake(first, ticket .. ' ' .. claim.number)
    end
    call('ZREM', queue, first)
  end
end

-- Returns the number of permits in a kind such as 'semaphore:4', or nil if it is not a semaphore.
local function permitsOf(someKind)
  return tonumber(match(someKind, '%d+'))
end

-- Changes the semaphore to the caller's number of permits. A waiter that needs more than that would
-- block everyone behind it, so it is removed. It gets an error when it next asks.
local function resize()
  local permits, hadPermits = permitsOf(ownKind), permitsOf(kind)
  kind = ownKind
  if permits < hadPermits and waiting > 0 then
    eachClaim(function(key, claim)
      if claim.status == 'queued' and claim.count + 0 > permits then
        remove(key, claim)
        wake(key, 'resized')
      end
    end)
  end
  serve()
end

-- wait ID MODE COUNT KIND LEASE [UPGRADED_ID]
--   Reply: held FENCE | queued TICKET MS | mismatch KIND | gone
--
-- Creates the claim, or renews it if it exists. MS is the time until any lease on this lock can
-- end. 'gone' means that the hold to be upgraded no longer exists. The action 'try' works the same
-- way, but replies 'refused' instead of queueing.
--
-- A resizable semaphore puts a mark before its KIND. With '!', it replaces the stored number of
-- permits. With '~', it accepts the stored number if COUNT fits within it.
local function join()
  local isUpgrade = mode == 'upgrade'
  serve()
  if not own then
    if claims == 0 then kind = ownKind end
    local isAgreed = kind == ownKind
    if not isAgreed and resizeMark ~= '' and permitsOf(kind) then
      -- A try that is refused must change nothing.
      if action == 'try' and (waiting > 0 or count + shared > permitsOf(ownKind)) then
        save(false)
        return 'refused'
      end
      if resizeMark == '!' then resize() end
      isAgreed = count + 0 <= permitsOf(kind)
    end
    own = { status = 'queued', number = '', mode = mode, count = count, expires = '' }
    if (waiting == 0 or isUpgrade) and fits(own) then own.status = 'held' end
    local refusal = not isAgreed and 'mismatch ' .. kind
      or isUpgrade and call('HEXISTS', state, upgraded) == 0 and 'gone'
      or own.status == 'queued' and action == 'try' and 'refused'
    if refusal then
      save(false)
      return refusal
    end
    own.number = nextNumber()
    tally(own, 1)
  end
  if own.status == 'held' then
    save(true)
    return 'held ' .. own.number
  end
  call('ZADD', queue, isUpgrade and '0' or own.number, id)
  save(true)
  return format('queued %s %d', own.number, soonest - now)
end

-- renew ID MODE COUNT KIND LEASE
--   Reply: held FENCE | gone
--
-- Renews a hold, and never creates one. A writer downgrades by renewing with the mode 'shared'.
local function renew()
  serve()
  if not own or own.status ~= 'held' then
    save(false)
    return 'gone'
  end
  if own.mode == 'exclusive' and mode == 'shared' then
    tally(own, -1)
    own.mode = 'shared'
    tally(own, 1)
    serve()
  end
  save(true)
  return 'held ' .. own.number
end

-- release ID
--   Reply: released | gone
local function release()
  if not own then return 'gone' end
  remove(id, own)
  serve()
  save(false)
  return 'released'
end

-- status
--   Reply: HOLDERS WAITERS
--
-- This writes nothing, so it must skip the expired claims instead of deleting them.
local function status()
  local counts = { held = 0, queued = 0 }
  eachClaim(function(_, claim)
    if claim.expires + 0 > now then counts[claim.status] = counts[claim.status] + 1 end
  end)
  return format('%d %d', counts.held, counts.queued)
end

local commands = { wait = join, try = join, renew = renew, release = release, status = status }
return echo .. commands[action]()
