if action == 'take' then
  -- take ID MAXCOUNT SERIAL LEASE MAXATTEMPTS WANT WAITS FRESH HOLDS SLOW ACKED..., then three
  -- arguments for each item that is given up: 'back' ENTRY ATTEMPTS, 'suspect' ENTRY ATTEMPTS or
  -- 'aside' ENTRY ERROR
  --   Reply: ok|ended MS SERIAL HELD (ENTRY ATTEMPT)..., then the bytes of each item, then any ending
  --   or: gone -1 REMAINING EXISTS, where REMAINING counts the ACKED items that are still in the queue,
  --   and EXISTS is 0 if there is no such queue
  --
  -- Records which items the consumer has acknowledged or given up, renews its lease, and takes up
  -- to WANT more items.
  -- - WAITS says what the consumer waits for: 'items' to wait in line if it gets fewer than WANT,
  --   'end' only to be told when the queue ends, or 'nothing'.
  -- - If FRESH is 1, the consumer prefers items that have never been delivered.
  -- - HOLDS says whether the consumer holds items whose earlier consumer died, and SLOW whether it
  --   has held an item for the length of a lease. `verdictOn` uses both.
  --
  -- A consumer's first command has the SERIAL 0, and the server assigns the consumer a starting
  -- number from the clock. A late duplicate of that first command may create the consumer's record
  -- again, but with a different number. So late duplicates of the consumer's later commands do not
  -- match the new record, and are not run a second time.
  function run()
    local serial, lease, maxAttempts, want, waits, fresh, holds, slow, acked = readTerms(8)
    local givenUp = { unpack(ARGV, 2) }
    serial, want = serial + 0, want + 0
    local last, held, taken = match(record or '0 0 0 ', '(%d+) (%d+) %d+ (.*)')
    local reply, isWaiting = { '' }, false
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
      for i = 1, #givenUp, 3 do
        local how, entry, detail = unpack(givenUp, i, i + 2)
        if how == 'aside' then setAside(entry, detail) else putBack(entry, detail, how == 'suspect') end
      end
      local consumer = {
        held = held + active - before, maxAttempts = maxAttempts + 0,
        prefersFresh = fresh == '1', holds = holds, isSlow = slow == '1',
      }
      local allowed = math.min(want, share(consumers, length - active))
      local list, isWithheld = deliver(consumer, allowed, reply)
      held, taken = consumer.held, table.concat(list, ' ')
      -- If the reply was cut short because its items are large, the consumer does not wait in line.
      -- It will ask again at once.
      local isCut = #list > 0 and #list < allowed and not isWithheld
      isWaiting = not isOver() and (waits == 'end' or waits == 'items' and #list < want and not isCut)
      -- The server reserves an item for each consumer in the waiting line. So a consumer from which
      -- an item was withheld stays out of the line, because it might not be able to take its
      -- reserved item.
      if isWaiting and waits == 'items' and not isWithheld then stand(consumers, #list > 0) else leave(consumers) end
      call('HSET', meta, id, format('%d %d %s %s', serial, held, maxAttempts, taken))
      if isWaiting or held > 0 then renew(lease) else forget(id) end
    end
    if ending then reply[#reply + 1] = ending end
    reply[1] = format('%s %d %d %d %s', isOver() and 'ended' or 'ok', isWaiting and untilFirstExpiry() or -1, serial, held, taken)
    return reply
  end
end

