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
