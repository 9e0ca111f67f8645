if action == 'take' then
  -- When a consumer dies, any of the items that it held may be the cause, so they all become suspects.
  -- If the suspects stayed together, the one that kills consumers would use up the attempts of them all.
  -- So a suspect gets its last attempt alone: the consumer first finishes its other items, and takes no
  -- more until that attempt is over.
  --
  -- One long call could then stall the consumer for hours. So once a consumer has held some item for a
  -- whole lease, the rule is weaker: a suspect's last attempt is only kept apart from other suspects.
  --
  -- `consumer.holds` describes the suspects that the consumer holds:
  -- - 'last': a suspect on its last attempt.
  -- - 'suspect': only suspects that have attempts left.
  -- - 'sound': no suspects.
  -- - 'any': these rules do not apply to this consumer.
  --
  -- The result says what to do with the next item: 'give' it, 'skip' it, or 'stop' giving items for
  -- now.
  local function verdictOn(consumer, isSuspect, isLast)
    local holds = consumer.holds
    if holds == 'any' then return 'give' end
    if not consumer.isSlow and (holds == 'last' or isLast and consumer.held > 0) then return 'stop' end
    return (isLast and holds ~= 'sound' or isSuspect and holds == 'last') and 'skip' or 'give'
  end

  -- Gives `consumer` up to `count` items, and appends their bytes to `reply`. Items that wait for another
  -- attempt come first, unless the consumer prefers fresh ones. Returns a list with 'ENTRY ATTEMPT' for each
  -- item, and whether any item was withheld because of a suspect. A '?' after ATTEMPT marks a suspect.
  local function deliver(consumer, count, reply)
    local taken, size, isWithheld = {}, 0, false
    if count == 0 then return taken end

    local function give(entry, attempt)
      local bytes = entry[2][2]
      reply[#reply + 1], taken[#taken + 1], size = bytes, entry[1] .. attempt, size + #bytes
      active, consumer.held = active + 1, consumer.held + 1
    end

    -- This function and `giveFresh` return true if the consumer must be given nothing more for now.
    local function giveReturned()
      if not mayHaveReturned then return end
      local returned, before = call('XPENDING', items, GROUP, '-', '+', format('%d', count + 1), RETURNED), #taken
      for _, each in ipairs(returned) do
        if #taken == count or size >= PAGE_BYTES then break end
        local entry, idle, spent = each[1], each[3], each[4]
        -- `putBack` gives an item that is not a suspect a delivery time in 1970, so its idle time
        -- is huge.
        local isSuspect = spent > 0 and idle < now / 2
        local isLast = isSuspect and spent + 1 >= consumer.maxAttempts
        local verdict = verdictOn(consumer, isSuspect, isLast)
        if verdict == 'stop' then return true end
        if verdict == 'skip' then
          isWithheld = true
        else
          give(call('XCLAIM', items, GROUP, id, '0', entry)[1], format(isSuspect and ' %d?' or ' %d', spent + 1))
          if isSuspect and consumer.holds ~= 'any' then consumer.holds = isLast and 'last' or 'suspect' end
        end
      end
      if #returned > 0 and #taken - before == #returned then call('XGROUP', 'DELCONSUMER', items, GROUP, RETURNED) end
    end

    local function giveFresh()
      if verdictOn(consumer, false, false) == 'stop' then return true end
      while #taken < count and size < PAGE_BYTES do
        local step = format('%d', math.min(count - #taken, READ_STEP))
        local read = call('XREADGROUP', 'GROUP', GROUP, id, 'COUNT', step, 'STREAMS', items, '>')
        if not read then break end
        for _, entry in ipairs(read[1][2]) do give(entry, ' 1') end
      end
    end

    local first, second = giveReturned, giveFresh
    if consumer.prefersFresh then first, second = second, first end
    return taken, first() or second() or isWithheld
  end

  -- take ID MAXCOUNT SERIAL LEASE MAXATTEMPTS WANT WAITS FRESH HOLDS SLOW ACKED..., then three arguments for
  -- each item that is given up: 'back' ENTRY ATTEMPTS, 'suspect' ENTRY ATTEMPTS or 'aside' ENTRY ERROR
  --   Reply: ok|ended MS SERIAL HELD (ENTRY ATTEMPT)..., then the bytes of each item, then any ending
  --   or: gone -1 REMAINING EXISTS, where REMAINING counts the ACKED items that are still in the queue,
  --   and EXISTS is 0 if there is no such queue
  --
  -- Records the outcomes of items, renews the lease, and takes up to WANT more items.
  -- - WAITS says what the consumer waits for: 'items' to wait in line if it gets fewer than WANT,
  --   'end' only to be told when the queue ends, or 'nothing'.
  -- - If FRESH is 1, the consumer prefers items that have never been delivered.
  -- - HOLDS and SLOW describe the items that it still holds, for `verdictOn`.
  --
  -- A consumer's first command has the SERIAL 0, and the server assigns it a starting number from
  -- the clock. A late duplicate of that command may create the consumer's record again, but with a
  -- different number. So duplicates of the commands that followed the original will not match the
  -- new record.
  function run()
    local serial, lease, maxAttempts, want, waits = words[2] + 0, words[3], words[4], words[5] + 0, words[6]
    local FIRST_ACKED = 10
    local last, held, taken = match(record or '0 0 0 ', '(%d+) (%d+) %d+ (.*)')
    local reply, isWaiting = { '' }, false
    if record and (serial == 0 or serial == last + 0) then
      serial, isWaiting = last, patience(consumers) >= 0
      for entry in string.gmatch(taken, '(%S+) %S+') do reply[#reply + 1] = bytesOf(entry) end
    elseif serial ~= (record and last + 1 or 0) then
      -- This server has missed some of the consumer's commands, for example after a failover. The
      -- two sides no longer agree on what the consumer holds.
      if serial > last + 0 then dismiss(id) end
      local remaining = 0
      for i = FIRST_ACKED, #words do remaining = remaining + #call('XRANGE', items, words[i], words[i]) end
      return { format('gone -1 %d %d', remaining, (hasGroup or ending) and 1 or 0) }
    else
      if serial == 0 then serial = micros end
      local before = active
      -- A consumer must be able to drain a server that is out of memory. An acknowledgement is a
      -- deletion, so it already allows later writes.
      if #words < FIRST_ACKED then allowWhenOutOfMemory(meta) else remove(unpack(words, FIRST_ACKED)) end
      for i = 2, #ARGV, 3 do
        local settle = ARGV[i] == 'aside' and setAside or putBack
        settle(ARGV[i + 1], ARGV[i + 2], ARGV[i] == 'suspect')
      end
      local consumer = {
        held = held + active - before, maxAttempts = maxAttempts + 0,
        prefersFresh = words[7] == '1', holds = words[8], isSlow = words[9] == '1',
      }
      local allowed = math.min(want, share(consumers, length - active))
      local list, isWithheld = deliver(consumer, allowed, reply)
      held, taken = consumer.held, table.concat(list, ' ')
      -- If the reply was cut short because its items are large, the consumer does not wait in line.
      -- It will ask again at once.
      local isCut = #list > 0 and #list < allowed and not isWithheld
      isWaiting = not isOver() and (waits == 'end' or waits == 'items' and #list < want and not isCut)
      -- A place in line reserves an item, so only a consumer that can take whichever item is next
      -- may have one.
      if isWaiting and waits == 'items' and not isWithheld then stand(consumers, #list > 0) else leave(consumers) end
      call('HSET', meta, id, format('%d %d %s %s', serial, held, maxAttempts, taken))
      if isWaiting or held > 0 then renew(lease) else forget(id) end
    end
    if ending then reply[#reply + 1] = ending end
    reply[1] = format('%s %d %d %d %s', isOver() and 'ended' or 'ok', isWaiting and untilFirstExpiry() or -1, serial, held, taken)
    return reply
  end
end

