-- The items are a stream with one consumer group. An item is deleted when it is acknowledged, so the
-- stream's length is what the bound counts.
--
-- A member is one producer or consumer. It has one lease, which covers its place in a line and all
-- the items that it holds: they are taken from it together or not at all.
--
-- Fair: each member in a line has one free item, or room for one, kept for it, in order. Others get
-- only what is left over, and a member that has been served goes to the back.
--
-- A member sends one command at a time and numbers them. One whose number has been seen changes
-- nothing, so a client may send any of them twice.
--
-- What this stores is format v1 of docs/redis-queue.md. Other releases share it: do not change it.

local items, failed, meta, leases, producers, consumers, receipts = unpack(KEYS)
-- RETURNED is the consumer that owns the items which wait for another attempt.
local GROUP, RETURNED = 'asyncex', 'returned'
local RECEIPT_LIFE = '3600000'
-- A reply takes no more items once it has this many bytes, since renewals wait behind it. Sizes are
-- known only after a read, so each read is of a few.
local REPLY_BYTES, READ_STEP = 2 ^ 20, 16
local ABANDONED = '{"name":"LeaseLostError","message":"Its consumer did not renew the lease","code":"ERR_ASYNCEX_LEASE_LOST"}'

local function split(text)
  local words = {}
  for word in string.gmatch(text, '%S+') do words[#words + 1] = word end
  return words
end

local time = call('TIME')
local micros = time[1] * 1000000 + time[2]
local now = (micros - micros % 1000) / 1000
-- The first is the MAXCOUNT that the caller expects: a number, 'none' for no bound, or 'any'.
local words = split(terms)
local stored = call('HMGET', meta, 'maxCount', 'end', 'active', id)
-- The stream exists if maxCount does.
local maxCount, ending, record = stored[1], stored[2], stored[4]
local wasActive = tonumber(stored[3]) or 0
local active, length = wasActive, call('XLEN', items)
-- While items flow nobody waits, and then this saves every other call on the lines.
local isAwaited = call('EXISTS', producers, consumers) > 0
local migrating = isAwaited and refusalIfMigrating()
if migrating then return migrating end

local function create()
  if maxCount or words[1] == 'any' then return end
  call('XGROUP', 'CREATE', items, GROUP, '0', 'MKSTREAM')
  maxCount = words[1]
  call('HSET', meta, 'maxCount', maxCount)
end

local function room()
  return (tonumber(maxCount or words[1]) or math.huge) - length
end

-- Items

local function bytesOf(entry)
  return call('XRANGE', items, entry, entry)[1][2][2]
end

local function remove(...)
  active = active - call('XACK', items, GROUP, ...)
  length = length - call('XDEL', items, ...)
end

local function putBack(entry, attempts)
  call('XCLAIM', items, GROUP, RETURNED, '0', entry, 'RETRYCOUNT', attempts, 'JUSTID')
  active = active - 1
end

local function setAside(entry, problem)
  local bytes = bytesOf(entry)
  remove(entry)
  call('XADD', failed, '*', 'item', bytes, 'error', problem)
end

-- Members

-- Deleting a consumer drops what is pending for it, so this is only for one that holds nothing.
local function forget(member)
  call('ZREM', leases, member)
  call('ZREM', producers, member)
  call('ZREM', consumers, member)
  if call('HDEL', meta, member) == 1 and maxCount then call('XGROUP', 'DELCONSUMER', items, GROUP, member) end
end

local function dismiss(member)
  local maxAttempts = tonumber(match(call('HGET', meta, member) or '', '^%d+ %d+ (%d+)'))
  while maxAttempts and maxCount do
    local pending = call('XPENDING', items, GROUP, '-', '+', '100', member)
    if #pending == 0 then break end
    for _, each in ipairs(pending) do
      if each[4] < maxAttempts then putBack(each[1], each[4]) else setAside(each[1], ABANDONED) end
    end
  end
  forget(member)
end

-- Lines

-- How much of the supply the caller may use.
local function share(line, supply)
  local waiting = isAwaited and call('ZCARD', line) or 0
  local rank = waiting > 0 and call('ZRANK', line, id)
  return math.max(0, supply - waiting) + (rank and rank < supply and 1 or 0)
end

local function leave(line)
  return isAwaited and call('ZREM', line, id) == 1
end

local function stand(line, wasServed)
  if wasServed then leave(line) end
  call('ZADD', line, 'NX', format('%d', micros), id)
  isAwaited = true
end

local function renew(lease)
  call('ZADD', leases, format('%d', now + lease), id)
end

-- The ms before any lease can end, or -1 if the caller has no place in the line.
local function patience(line)
  if not (isAwaited and call('ZSCORE', line, id)) then return -1 end
  return math.max(0, call('ZRANGE', leases, '0', '0', 'WITHSCORES')[2] - now)
end

-- Wakes those for whom something is kept. A score of 0 says that a member has been woken already.
local function callUp(line, supply)
  if supply <= 0 or not isAwaited then return end
  local front = call('ZRANGE', line, '0', format('%d', math.min(supply, 2 ^ 31) - 1), 'WITHSCORES')
  for i = 1, #front, 2 do
    if front[i + 1] ~= '0' then
      allowWhenOutOfMemory(meta)
      call('ZADD', line, '0', front[i])
      wake(front[i], 'turn')
    end
  end
end

-- Commands. Each gives a list: a line of words, then any bytes.

-- Receipts of producers that died are met by chance, two for each new one, so they cannot pile up.
local function sweepReceipts()
  local sample = call('HRANDFIELD', receipts, '2', 'WITHVALUES')
  for i = 1, #sample, 2 do
    if match(sample[i + 1], '%d+$') + 0 <= now then call('HDEL', receipts, sample[i]) end
  end
end

-- add ID MAXCOUNT SERIAL LEASE WAITS KEEPS ENDS NUMBER..., then the ending and an item for each number:
--   ok|full|ended MS THROUGH
-- Adds the items that fit, in order. THROUGH is the number of the last that this producer has added.
-- With 1, it WAITS in line if the queue is full, and KEEPS its receipt. It ENDS the queue 'now', that
-- is after these items, or if it is 'full', or 'no'.
local function add()
  local serial, lease, offered = words[2], words[3], #words - 6
  local waits, keeps, ends = words[4] == '1', words[5] == '1', words[6]
  local receipt = call('HGET', receipts, id)
  local last, through = match(receipt or '0 0', '(%d+) (%d+)')
  local isFull = false
  if serial + 0 > last + 0 then
    if offered == 0 then allowWhenOutOfMemory(meta) end
    local allowed, added = ending and 0 or share(producers, room()), 0
    isFull = allowed == 0
    for i = 1, offered do
      if words[6 + i] + 0 > through + 0 then
        isFull = added == allowed
        if isFull then break end
        create()
        call('XADD', items, '*', 'item', ARGV[2 + i])
        through, added, length = words[6 + i], added + 1, length + 1
      end
    end
    if keeps then
      if not receipt then sweepReceipts() end
      call('HSET', receipts, id, format('%s %s %d', serial, through, now + RECEIPT_LIFE))
      call('PEXPIRE', receipts, RECEIPT_LIFE)
    elseif receipt then
      call('HDEL', receipts, id)
    end
    if not ending and (ends == 'now' or ends == 'full' and isFull) then
      create()
      ending = ARGV[2]
      call('HSET', meta, 'end', ending)
    end
    -- One that offered nothing has only asked whether its turn has come, and keeps its place.
    if waits and not ending and (isFull or offered == 0) then
      stand(producers, added > 0)
      renew(lease)
    elseif leave(producers) then
      call('ZREM', leases, id)
    end
  end
  local status = ending and 'ended' or isFull and 'full' or 'ok'
  return { format('%s %d %s', status, patience(producers), through), ending or nil }
end

-- Gives the caller `count` items, those that wait for another attempt first, or fewer if they are
-- large. Their bytes go into `reply`, and the result has ENTRY ATTEMPT for each.
local function deliver(count, reply)
  local taken, size = {}, 0
  if count == 0 then return taken end
  local function give(entry, attempt)
    local bytes = entry[2][2]
    reply[#reply + 1], taken[#taken + 1], size = bytes, entry[1] .. attempt, size + #bytes
  end
  local returned = call('XPENDING', items, GROUP, '-', '+', format('%d', count + 1), RETURNED)
  while #taken < math.min(count, #returned) and size < REPLY_BYTES do
    local each = returned[#taken + 1]
    give(call('XCLAIM', items, GROUP, id, '0', each[1])[1], format(' %d', each[4] + 1))
  end
  if #taken > 0 and #taken == #returned then call('XGROUP', 'DELCONSUMER', items, GROUP, RETURNED) end
  while #taken < count and size < REPLY_BYTES do
    local step = format('%d', math.min(count - #taken, READ_STEP))
    local read = call('XREADGROUP', 'GROUP', GROUP, id, 'COUNT', step, 'STREAMS', items, '>')
    if not read then break end
    for _, entry in ipairs(read[1][2]) do give(entry, ' 1') end
  end
  active = active + #taken
  return taken
end

-- take ID MAXCOUNT SERIAL LEASE MAXATTEMPTS WANT WAITS ACKED..., then 'back' ENTRY ATTEMPTS or
-- 'aside' ENTRY ERROR for each other item that is given up:
--   ok|ended MS SERIAL HELD (ENTRY ATTEMPT)..., then the bytes of each, or the ending
--   gone -1 REMAINING, which counts the ACKED that are still in the queue
-- Settles items, renews the lease and takes up to WANT more. It WAITS in line if it has taken all that
-- it may, and that is fewer.
-- A first command has the SERIAL 0, and is numbered by the clock. So if a late copy of it makes the
-- record anew, the commands that followed the original do not fit that one.
local function take()
  local serial, lease, maxAttempts, want, waits = words[2] + 0, words[3], words[4], words[5] + 0, words[6] == '1'
  local last, held, taken = match(record or '0 0 0 ', '(%d+) (%d+) %d+ (.*)')
  local reply = { '' }
  if record and (serial == 0 or serial == last + 0) then
    serial = last
    for entry in string.gmatch(taken, '(%S+) %S+') do reply[#reply + 1] = bytesOf(entry) end
  elseif serial ~= (record and last + 1 or 0) then
    -- With commands missing, as after a failover, the two sides disagree on what it holds.
    if serial > last + 0 then dismiss(id) end
    local remaining = 0
    for i = 7, #words do remaining = remaining + #call('XRANGE', items, words[i], words[i]) end
    return { 'gone -1 ' .. remaining }
  else
    if serial == 0 then serial = micros end
    local before = active
    -- A consumer must be able to drain a server that is out of memory. An acknowledgement deletes anyway.
    if #words < 7 then allowWhenOutOfMemory(meta) else remove(unpack(words, 7)) end
    for i = 2, #ARGV, 3 do (ARGV[i] == 'back' and putBack or setAside)(ARGV[i + 1], ARGV[i + 2]) end
    local allowed = math.min(want, share(consumers, length - active))
    local list = deliver(allowed, reply)
    held, taken = held + active - before, table.concat(list, ' ')
    local isCut = #list > 0 and #list < allowed
    waits = waits and #list < want and not isCut and not (ending and length == 0)
    if waits then stand(consumers, #list > 0) else leave(consumers) end
    call('HSET', meta, id, format('%d %d %s %s', serial, held, maxAttempts, taken))
    if waits or held > 0 then renew(lease) else forget(id) end
  end
  local hasEnded = ending and length == 0
  if hasEnded then reply[2] = ending end
  reply[1] = format('%s %d %d %d %s', hasEnded and 'ended' or 'ok', patience(consumers), serial, held, taken)
  return reply
end

-- status - MAXCOUNT: ok READY ACTIVE FAILED COMPLETED
local function status()
  return { format('ok %d %d %d %d', length - active, active, call('XLEN', failed), ending and 1 or 0) }
end

-- failed - MAXCOUNT AFTER COUNT: ok LAST, then the bytes and the error of each item set aside after AFTER
local function listFailed()
  local reply = { 'ok' }
  for _, entry in ipairs(call('XRANGE', failed, '(' .. words[2], '+', 'COUNT', words[3])) do
    reply[1] = 'ok ' .. entry[1]
    reply[#reply + 1], reply[#reply + 2] = entry[2][2], entry[2][4]
  end
  return reply
end

-- delete: ok
if action == 'delete' then
  for _, member in ipairs(call('ZRANGE', leases, '0', '-1')) do wake(member, 'deleted') end
  call('DEL', unpack(KEYS))
  return { echo .. 'ok' }
end

-- The caller is alive however late it is, and what nobody has taken from it is still its own.
for _, member in ipairs(call('ZRANGEBYSCORE', leases, '-inf', format('%d', now))) do
  if member ~= id then dismiss(member) end
end

local reply
if maxCount and words[1] ~= maxCount and words[1] ~= 'any' then
  dismiss(id)
  reply = { 'mismatch ' .. maxCount }
else
  reply = ({ add = add, take = take, status = status, failed = listFailed })[action]()
end

if active ~= wasActive then call('HSET', meta, 'active', format('%d', active)) end
callUp(producers, ending and math.huge or room())
callUp(consumers, ending and length == 0 and math.huge or length - active)
reply[1] = echo .. reply[1]
return reply
