// Everything that happens on the server. A claim is one wait or one hold. It has a unique id, so a
// command that a client sends twice finds its own work done, and it ends at its lease unless renewed.
//
// Fair: the script that frees something grants it to the head of the queue, and a newcomer is granted
// only when nobody waits. A grant does not lengthen the waiter's lease, so a dead waiter costs the
// others no more than a dead holder.
//
// What this stores is format v1 of docs/redis.md. Other releases share it: do not change it.

/** The start of every key and channel. */
export const NAMESPACE = 'asyncex:v1';

/** `shared` is a reader or some permits. `upgrade` is a write by the `upgradeable` holder. */
export type Mode = 'shared' | 'upgradeable' | 'exclusive' | 'upgrade';

/**
 * It takes the keys of `keysOf` and one line of words, since clients pay for each argument. The
 * first word names this one command, and is also the first of the reply. The rest are:
 *
 * | Command | Replies |
 * | --- | --- |
 * | `wait` or `try`, then `ID MODE COUNT KIND LEASE [UPGRADED_ID]` | `held FENCE`, `queued TICKET MS`, `refused`, `mismatch KIND`, `gone` |
 * | `renew` and the same. A writer downgrades by renewing as `shared` | `held FENCE`, `gone` |
 * | `release ID` | `released`, `gone` |
 *
 * MS is the time before any lease here can end.
 */
export const SCRIPT = `
local state, queue, counter = KEYS[1], KEYS[2], KEYS[3]
local call, format, match = redis.call, string.format, string.match
local echo, action, id, terms = match(ARGV[1], '(%S+ )(%S+) (%S+) ?(.*)')

local stored = call('HMGET', state, 'header', id)
local header, record = stored[1], stored[2]
if action == 'release' then
  if not record then return echo .. 'gone' end
  if match(header, '^%S+ 1 ') then
    call('DEL', state, queue)
    return echo .. 'released'
  end
end

local time = call('TIME')
local micros = time[1] * 1000000 + time[2]
local now = math.floor(micros / 1000)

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

local mode, count, ownKind, lease, upgraded = match(terms, '(%S+) (%S+) (%S+) (%S+) ?(.*)')

-- The usual case, an idle primitive, takes a short cut to what the rest of the script would do.
if not header and action ~= 'renew' and mode ~= 'upgrade' then
  local reply, expires = 'held ' .. nextNumber(), format('%d', now + lease)
  local totals = mode == 'shared' and count .. ' 0 0' or mode == 'exclusive' and '0 0 1' or '0 1 0'
  header = ownKind .. ' 1 0 ' .. totals .. ' ' .. expires .. ' ' .. expires
  call('HSET', state, 'header', header, id, reply .. ' ' .. mode .. ' ' .. count .. ' ' .. expires)
  call('PEXPIREAT', state, expires)
  return echo .. reply
end

-- No lease ends before 'soonest' or after 'latest'.
local kind, claims, waiting, shared, upgradeable, exclusive, soonest, latest = nil, 0, 0, 0, 0, 0, math.huge, 0
if header then
  local a, b, c, d, e, f, g
  kind, a, b, c, d, e, f, g = match(header, '(%S+) (%d+) (%d+) (%d+) (%d+) (%d+) (%d+) (%d+)')
  claims, waiting, shared, upgradeable, exclusive, soonest, latest = a + 0, b + 0, c + 0, d + 0, e + 0, f + 0, g + 0
end

local function parse(text)
  if not text then return nil end
  local status, number, mode, count, expires = match(text, '(%a+) (%d+) (%a+) (%d+) (%d+)')
  return { status = status, number = number, mode = mode, count = count + 0, expires = expires + 0 }
end

local function encode(claim)
  return format('%s %s %s %d %d', claim.status, claim.number, claim.mode, claim.count, claim.expires)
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
    return claim.count <= (tonumber(match(kind, '%d+')) or math.huge) - shared
  end
  if claim.mode == 'upgradeable' then return upgradeable == 0 end
  return shared == 0 and (claim.mode == 'upgrade' or upgradeable == 0)
end

local function remove(key, claim)
  call('HDEL', state, key)
  if claim.status == 'queued' then call('ZREM', queue, key) end
  tally(claim, -1)
end

local function serve()
  while waiting > 0 do
    local first = call('ZRANGE', queue, 0, 0)[1]
    if not first then return end
    local claim = parse(call('HGET', state, first))
    -- The queue can outlive a state that was deleted or evicted.
    if claim and claim.status == 'queued' then
      if not fits(claim) then return end
      local ticket = claim.number
      tally(claim, -1)
      claim.status, claim.number = 'held', nextNumber()
      tally(claim, 1)
      local text = encode(claim)
      call('HSET', state, first, text)
      if first == id then record = text end
      -- Scripts are not rolled back, so a user who may not publish must not stop this one halfway.
      redis.pcall('PUBLISH', '${NAMESPACE}:wake:' .. match(first, '[^:]*'), first .. ' ' .. ticket .. ' ' .. claim.number)
    end
    call('ZREM', queue, first)
  end
end

if action == 'release' then
  remove(id, parse(record))
  record = nil
end

if soonest <= now then
  soonest = math.huge
  local fields = call('HGETALL', state)
  for i = 1, #fields, 2 do
    if fields[i] ~= 'header' then
      local claim = parse(fields[i + 1])
      if claim.expires > now then
        soonest = math.min(soonest, claim.expires)
      else
        remove(fields[i], claim)
        if fields[i] == id then record = nil end
      end
    end
  end
end
serve()

local reply
local claim = parse(record)
if action == 'release' then
  reply = 'released'
elseif action == 'renew' then
  if not claim or claim.status ~= 'held' then
    claim, reply = nil, 'gone'
  elseif claim.mode == 'exclusive' and mode == 'shared' then
    tally(claim, -1)
    claim.mode = 'shared'
    tally(claim, 1)
    serve()
  end
elseif not claim then
  if claims == 0 then kind = ownKind end
  claim = { mode = mode, count = count + 0 }
  local isUpgrade = claim.mode == 'upgrade'
  if kind ~= ownKind then
    reply = 'mismatch ' .. kind
  elseif isUpgrade and call('HEXISTS', state, upgraded) == 0 then
    reply = 'gone'
  elseif (waiting == 0 or isUpgrade) and fits(claim) then
    claim.status = 'held'
  elseif action == 'wait' then
    claim.status = 'queued'
  else
    reply = 'refused'
  end
  if reply then
    claim = nil
  else
    claim.number = nextNumber()
    tally(claim, 1)
  end
end

if claims == 0 then
  call('DEL', state, queue)
  return echo .. reply
end

if claim then
  claim.expires = now + lease
  soonest, latest = math.min(soonest, claim.expires), math.max(latest, claim.expires)
  reply = claim.status .. ' ' .. claim.number
  if claim.status == 'queued' then
    call('ZADD', queue, claim.mode == 'upgrade' and '0' or claim.number, id)
    reply = format('%s %d', reply, soonest - now)
  end
end

header = format('%s %d %d %d %d %d %d %d', kind, claims, waiting, shared, upgradeable, exclusive, soonest, latest)
if claim then
  call('HSET', state, 'header', header, id, encode(claim))
  latest = format('%d', latest)
  call('PEXPIREAT', state, latest)
  if waiting > 0 then call('PEXPIREAT', queue, latest) end
else
  call('HSET', state, 'header', header)
end
return echo .. reply
`;
