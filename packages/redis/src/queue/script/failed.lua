-- Failed items are kept in a separate Redis stream. That stream can have millions of entries, so
-- each command here handles one page of entries, and the client then asks for the next page.

if not run then
  -- last ID MAXCOUNT
  --   Reply: ok -1 LAST
  -- LAST is an id that separates the items which have failed so far from those which fail later.
  local function lastFailed()
    -- XREVRANGE would be simpler, but users' ACL rules that were written for earlier releases of
    -- this package do not allow that command.
    local last = format('%d-18446744073709551615', now - 1)
    while true do
      local newer = call('XRANGE', failed, '(' .. last, '+', 'COUNT', READ_STEP)
      if #newer == 0 then return { 'ok -1 ' .. last } end
      last = newer[#newer][1]
    end
  end

  -- Calls `visit` for one page of failed items. `selection` is either the words 'range' AFTER LAST,
  -- or a list of ids. `visit` can stop the walk by returning false.
  -- Returns 'done', 'more' or 'stopped', and how many of the listed ids were handled.
  local function walkFailed(selection, visit)
    local kind, after, last = unpack(selection, 1, 3)
    local isRange = kind == 'range'
    local count, size, used = 0, 0, 0
    while count < PAGE_ITEMS and size < PAGE_BYTES do
      local listed = not isRange and selection[used + 1]
      local entries = listed and call('XRANGE', failed, listed, listed)
        or isRange and call('XRANGE', failed, '(' .. after, last, 'COUNT', READ_STEP)
      if not entries or isRange and #entries == 0 then return 'done', used end
      for _, entry in ipairs(entries) do
        local bytes = entry[2][2]
        if not visit(entry[1], bytes, entry[2][4]) then return 'stopped', used end
        after, count, size = entry[1], count + 1, size + #bytes
      end
      if listed then used = used + 1 end
    end
    return 'more', used
  end

  -- failed ID MAXCOUNT range AFTER LAST
  --   Reply: done|more ENTRY..., then the bytes and the error of each item
  local function listFailed()
    local selection = readTerms(0)
    local reply, ids = { '' }, {}
    local status = walkFailed(selection, function(entry, bytes, problem)
      ids[#ids + 1] = ' ' .. entry
      reply[#reply + 1], reply[#reply + 2] = bytes, problem
      return true
    end)
    reply[1] = status .. table.concat(ids)
    return reply
  end

  -- Adds `count` to the stored number of items that the caller has retried or removed, and returns
  -- the new total. The server keeps the total because a resent command finds its items already
  -- gone, and would otherwise report too few.
  local function tally(serial, count)
    local receipt = call('HGET', receipts, id)
    local last, total = match(receipt or '0 0', '(%d+) (%d+)')
    total = format('%d', total + count)
    if receipt or count > 0 then saveReceipt(format('%d', math.max(serial + 0, last + 0)), total, not receipt) end
    return total
  end

  -- Wakes the other `retryFailed` calls that are waiting for room in the queue. Their ids end in
  -- ':retry'. The failed items that they want to retry may just have been removed, in which case
  -- they can stop waiting. If each call in a long line woke all the others, the cost would be
  -- quadratic. So there the calls find out at their turn, or when they renew their lease.
  local function wakeRetriers()
    if not isAwaited or call('ZCARD', producers) > 16 then return end
    for _, member in ipairs(call('ZRANGE', producers, '0', '-1')) do
      if member ~= id and match(member, ':retry$') then wake(member, 'turn') end
    end
  end

  -- retry ID MAXCOUNT SERIAL LEASE WAITS, followed by 'range' AFTER LAST or by ids
  --   Reply: done|more|full|ended MS TOTAL USED
  -- Moves failed items to the back of the queue, as far as they fit. 'ended' means that the queue
  -- is both full and completed. TOTAL is how many items this caller has moved in all its commands.
  -- USED is how many of the listed ids were handled, and need not be sent again.
  local function retryFailed()
    local serial, lease, waits, selection = readTerms(3)
    -- This may run on a server that is out of memory, because each item that is added to one stream
    -- is deleted from the other.
    allowWhenOutOfMemory(meta)
    local allowed, moved = ending and math.max(0, ownRoom()) or share(producers, ownRoom()), 0
    local status, used = walkFailed(selection, function(entry, bytes)
      if moved == allowed then return false end
      append(bytes)
      call('XDEL', failed, entry)
      moved = moved + 1
      return true
    end)
    if status == 'stopped' then status = ending and 'ended' or 'full' end
    waitForRoom(status == 'full' and waits == '1', moved > 0, lease)
    if moved > 0 then wakeRetriers() end
    return { format('%s %d %s %d', status, patience(producers), tally(serial, moved), used) }
  end

  -- remove ID MAXCOUNT, followed by 'range' AFTER LAST or by ids
  --   Reply: done|more -1 TOTAL USED
  local function removeFailed()
    local selection = readTerms(0)
    allowWhenOutOfMemory(meta)
    local removed = 0
    local status, used = walkFailed(selection, function(entry)
      removed = removed + call('XDEL', failed, entry)
      return true
    end)
    if removed > 0 then wakeRetriers() end
    return { format('%s -1 %s %d', status, tally(0, removed), used) }
  end

  -- finish ID MAXCOUNT
  --   Reply: ok -1
  -- Deletes what `retry` or `remove` has stored for the caller: its running total, its lease and
  -- its place in line.
  local function finish()
    call('HDEL', receipts, id)
    forget(id)
    return { 'ok -1' }
  end

  run = ({ last = lastFailed, failed = listFailed, retry = retryFailed, remove = removeFailed, finish = finish })[action]
end

