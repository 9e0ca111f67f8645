-- A claim is one wait or one hold. It has a unique id, so a command that a client sends twice finds
-- its own work done, and it ends at its lease unless renewed.
--
-- Fair: the command that frees something grants it to the head of the queue, and a newcomer is granted
-- only when nobody waits. A grant does not lengthen the waiter's lease, so a dead waiter costs the
-- others no more than a dead holder.
--
-- What this stores is format v1 of docs/redis.md. Other releases share it: do not change it.

local state, queue, counter = KEYS[1], KEYS[2], KEYS[3]
local stored = call('HMGET', state, 'header', id)
local header, record = stored[1], stored[2]

-- Lua makes each function anew at every call, which costs more than an uncontended lock's own work.
-- So the last claim's release, and below the first claim's grant, are done before the rest is made.
if action == 'release' and record and match(header, '^%S+ 1 ') then
  call('DEL', state, queue)
  return echo .. 'released'
end

local time = call('TIME')
local micros = time[1] * 1000000 + time[2]
local now = (micros - micros % 1000) / 1000
local mode, count, resizeMark, ownKind, lease, upgraded = match(terms, '^(%S+) (%S+) ([!~]?)(%S+) (%S+) ?(.*)')

-- Fences and tickets follow the clock, so they keep rising even if the counter is lost.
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

-- The claim that the command is about, if it exists.
local own = parse(record)

-- The words of the header. No lease ends before 'soonest' or after 'latest'.
local kind, claims, waiting, shared, upgradeable, exclusive, soonest, latest = nil, 0, 0, 0, 0, 0, math.huge, 0
if header then
  local k, a, b, c, d, e, f, g = match(header, '(%S+) (%d+) (%d+) (%d+) (%d+) (%d+) (%d+) (%d+)')
  kind, claims, waiting, shared, upgradeable, exclusive, soonest, latest = k, a + 0, b + 0, c + 0, d + 0, e + 0, f + 0, g + 0
end

-- With nobody waiting there is no queue, so not all of the keys exist.
local migrating = waiting > 0 and refusalIfMigrating()
if migrating then return migrating end

if action == 'renew' or own and action ~= 'release' then allowWhenOutOfMemory(state) end

-- Stores the header, and the command's own claim if that is to be renewed.
local function save(isRenewed)
  if claims == 0 then
    -- One at a time: a node that is importing the slot refuses two keys if one has just been emptied.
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

-- Adds a claim to the header's totals, or with a sign of -1 takes it out.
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
    -- The queue can outlive a state that was deleted or evicted.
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

-- The permits of a semaphore's kind, or nil for any other kind.
local function permitsOf(someKind)
  return tonumber(match(someKind, '%d+'))
end

-- Gives the semaphore the caller's number of permits. A waiter that needs more than that would block
-- everyone behind it, so it is removed. It learns why when it asks again.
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

-- wait ID MODE COUNT KIND LEASE [UPGRADED_ID]: held FENCE | queued TICKET MS | mismatch KIND | gone
-- Makes the claim, or renews it if it is there. MS is the time before any lease here can end, and
-- 'gone' is said of the hold to be upgraded. As 'try' it answers 'refused' in place of queueing.
-- A resizable semaphore puts a mark before its KIND. With '!' it replaces the stored permits, and with
-- '~' it accepts them if COUNT fits.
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

-- renew ID MODE COUNT KIND LEASE: held FENCE | gone
-- It never makes a claim. A writer downgrades by renewing as 'shared'.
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

-- release ID: released | gone
local function release()
  if not own then return 'gone' end
  remove(id, own)
  serve()
  save(false)
  return 'released'
end

-- status: HOLDERS WAITERS
-- It writes nothing, so it has to look past the claims that have expired.
local function status()
  local counts = { held = 0, queued = 0 }
  eachClaim(function(_, claim)
    if claim.expires + 0 > now then counts[claim.status] = counts[claim.status] + 1 end
  end)
  return format('%d %d', counts.held, counts.queued)
end

local commands = { wait = join, try = join, renew = renew, release = release, status = status }
return echo .. commands[action]()
