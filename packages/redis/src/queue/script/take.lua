if action == 'take' then
  -- Makes an item wait for at least `ms`, and returns when it is due.
  local function delay(entry, attempts, isSuspect, ms)
    -- Rounding up, by at most a sixteenth, lets items share a delay. So there are only a few delays
    -- however many items wait, and consumers wake once for them all.
    local step = 2 ^ math.max(0, math.floor(math.log(ms / 16) / math.log(2)))
    local due = math.ceil((now + ms) / step) * step
    local member = format('delay:%d', due)
    handTo(member, entry, attempts, isSuspect)
    if call('ZADD', leases, format('%d', due), member) == 0 then return due end
    -- The record says that this member allows any number of attempts.
    lastDue = math.max(lastDue, due)
    call('HSET', meta, member, '0 0 9007199254740991', 'due', format('%d', lastDue))
    -- Waiting consumers sleep until the first lease that they know of ends. Unless an earlier delay
    -- will wake them in time, they must ask again to learn of this one.
    local first = call('ZRANGE', leases, '0', '0')[1]
    if first == member or not isDelay(first) then tellAll(consumers, 'turn') end
    return due
  end

  -- take ID MAXCOUNT SERIAL LEASE MAXATTEMPTS WANT BATCH WAITS STYLE HOLDS SLOW IDLE ACKED...,
  -- then three arguments for each item that is given up: 'back' ENTRY 'ATTEMPTS DELAY',
  -- 'suspect' ENTRY 'ATTEMPTS DELAY' or 'aside' ENTRY ERROR
  --   Reply: ok|idle|ended MS SERIAL HELD PAUSE RUN SUPPLY (ENTRY ATTEMPT)..., then the bytes of each
  --   item, then any ending
  --   or: gone -1 REMAINING EXISTS, where REMAINING counts the ACKED items that are still in the queue,
  --   and EXISTS is 0 if there is no such queue
  --
  -- Records which items the consumer has acknowledged or given up, renews its lease, and takes up
  -- to WANT more items.
  -- - BATCH is the most items that the consumer gives to one call. A retry gets a call to itself, so
  --   it counts as BATCH items towards WANT.
  -- - WAITS says what the consumer waits for: 'items' to wait in line if it gets fewer than WANT,
  --   'end' only to be told when the queue ends, or 'nothing'.
  -- - STYLE says who wants the items: 'receive', 'process', or 'ordered' for a `process` that must
  --   keep the queue's order.
  -- - PAUSE is for how many more ms an 'ordered' consumer gets nothing, because a later item would
  --   overtake a delayed one. The consumer waits for the items that it has failed itself, and for
  --   those that were already delayed when it came, since it may be replacing their consumer. If it
  --   waited for every delay, one bad item would stop all such consumers.
  -- - HOLDS says whether the consumer holds items whose earlier consumer died, and SLOW whether it
  --   has held an item for the length of a lease. `verdictOn` uses both.
  -- - If IDLE is 1, the consumer is woken when the queue has no items left, not even held or delayed
  --   ones. The status is then 'idle'.
  -- - RUN is the id of the queue's run, or '-' if the queue does not exist.
  -- - SUPPLY tells a consumer whether its batch can get fuller: 'more' if it should ask again at
  --   once, 'open' if producers may add items, or 'shut' if waiting is pointless.
  --
  -- A consumer's first command has the SERIAL 0, and the server assigns the consumer a starting
  -- number from the clock. A late duplicate of that first command may create the consumer's record
  -- again, but with a different number. So late duplicates of the consumer's later commands do not
  -- match the new record, and are not run a second time.
  function run()
    local serial, lease, maxAttempts, want, batch, waits, style, holds, slow, idle, acked = readTerms(10)
    local givenUp = { unpack(ARGV, 2) }
    serial, want = serial + 0, want + 0
    local last, held, pauseEnd, taken = match(record or '0 0 0 ', '(%d+) (%d+) %d+@?(%d*) (.*)')
    pauseEnd = record and (tonumber(pauseEnd) or 0) or lastDue
    local reply, isWaiting, withheld = { '' }, false, nil
    if record and (serial == 0 or serial == last + 0) then
      serial, isWaiting = last, patience(consumers) >= 0
      for entry in string.gmatch(taken, '(%S+) %S+') do reply[#reply + 1] = bytesOf(entry) end
    elseif serial ~= (record and last + 1 or 0) then
      -- The serial number is not the one that we expected. For example, this server may have missed
      -- some of the consumer's commands in a failover. So the server and the consumer may disagree
      -- about which items the consumer holds.
      if serial > last + 0 then dismiss(id) end
      local remaining = 0
      for _, entry in ipairs(acked) do remaining = remaining + #call('XRANGE', items, entry, entry) end
      return { format('gone -1 %d %d', remaining, (hasGroup or ending) and 1 or 0) }
    else
      if serial == 0 then serial = micros end
      local before = active
      -- A consumer must be able to drain a server that is out of memory. Such a server lets a
      -- script write anything once the script has deleted something. Acknowledging items is a
      -- deletion, so `allowWhenOutOfMemory` is needed only if there are none to acknowledge.
      if #acked == 0 then allowWhenOutOfMemory(meta) else remove(unpack(acked)) end
      if not runId and (hasGroup or ending) then
        runId = format('%s:%d', id, micros)
        call('HSET', meta, 'run', runId)
      end
      local delayedCount = 0
      for i = 1, #givenUp, 3 do
        local how, entry, detail = unpack(givenUp, i, i + 2)
        local attempts, ms = match(detail, '^(%d+) (%d+)$')
        if how == 'aside' then
          setAside(entry, detail)
        elseif ms == '0' then
          putBack(entry, attempts, how == 'suspect')
        else
          pauseEnd = math.max(pauseEnd, delay(entry, attempts, how == 'suspect', ms))
          delayedCount = delayedCount + 1
        end
      end
      local consumer = {
        held = held + active - before - delayedCount, maxAttempts = maxAttempts + 0, want = want, batch = batch + 0,
        style = style, holds = holds, isSlow = slow == '1', isPaused = style == 'ordered' and pauseEnd > now,
      }
      local allowed = math.min(want, share(consumers, length - active))
      local list
      list, withheld = deliver(consumer, allowed, reply)
      held, taken = consumer.held, table.concat(list, ' ')
      -- If the reply was cut short, for example because its items are large, the consumer does not
      -- wait in line. It will ask again at once.
      local isCut = #list > 0 and #list < allowed and withheld ~= 'stop'
      isWaiting = not isOver() and (waits == 'end' or waits == 'items' and #list < want and not isCut)
      -- The server reserves an item for each consumer in the waiting line. So a consumer that may
      -- be unable to take that item only stands by, and a paused one stays out of the line.
      if not isWaiting or waits ~= 'items' or consumer.isPaused then
        leave(consumers)
      elseif withheld then
        standBy(#list > 0)
      else
        stand(consumers, #list > 0)
      end
      local pause = pauseEnd > now and format('@%d', pauseEnd) or ''
      call('HSET', meta, id, format('%d %d %s%s %s', serial, held, maxAttempts, pause, taken))
      if isWaiting or held > 0 then renew(lease) else forget(id) end
      if idle == '1' and length > 0 and not isIdleAwaited then call('HSET', meta, 'idle', '') end
    end
    if ending then reply[#reply + 1] = ending end
    local status = isOver() and 'ended' or length == 0 and 'idle' or 'ok'
    local untilExpiry = isWaiting and untilFirstExpiry() or -1
    local hasMore = taken ~= '' and not isWaiting and length > active
    local supply = hasMore and 'more' or (ending or withheld == 'stop' or room() <= 0) and 'shut' or 'open'
    local pause = style == 'ordered' and isWaiting and math.max(0, pauseEnd - now) or 0
    reply[1] = format('%s %d %d %d %d %s %s %s', status, untilExpiry, serial, held, pause, runId or '-', supply, taken)
    return reply
  end
end

