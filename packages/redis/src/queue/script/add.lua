-- add ID MAXCOUNT SERIAL LEASE WAITS KEEPS ENDS NUMBER..., then the ending, then an item for each NUMBER
--   Reply: ok|full|ended MS THROUGH
--
-- Adds the items that fit, in order. The "ending" is the error to complete the queue with, as JSON,
-- or empty for a normal end.
-- - If WAITS is 1, the producer waits in line when the queue is full.
-- - If KEEPS is 1, the server keeps a record (a receipt) of the last item that this producer added,
--   so that a resent command adds nothing twice.
-- - ENDS says whether to complete the queue: 'now' (after these items), 'full' (only if the queue
--   is full) or 'no'.
-- - THROUGH is the number of the last item that this producer has added.
-- - MS is the time until the first lease on the queue can end, or -1 if the producer is not in
--   line.
if action == 'add' then
  function run()
    local serial, lease, waits, keeps, ends, numbers = readTerms(5)
    local ownEnding, offered = ARGV[2], { unpack(ARGV, 3) }
    local receipt = call('HGET', receipts, id)
    local last, through = match(receipt or '0 0', '(%d+) (%d+)')
    local isFull = false
    if serial + 0 > last + 0 then
      if #offered == 0 then allowWhenOutOfMemory(meta) end
      local allowed, added = ending and 0 or share(producers, ownRoom()), 0
      isFull = allowed == 0
      for i, number in ipairs(numbers) do
        if number + 0 > through + 0 then
          isFull = added == allowed
          if isFull then break end
          append(offered[i])
          through, added = number, added + 1
        end
      end
      if keeps == '1' or copyMark == '+' then
        saveReceipt(serial, through, not receipt)
      elseif receipt then
        call('HDEL', receipts, id)
      end
      if not ending and (ends == 'now' or ends == 'full' and isFull) then
        if not maxCount then storeMaxCount() end
        ending = ownEnding
        call('HSET', meta, 'end', ending)
        -- The queue cannot end while a consumer holds items and waits for more to fill its batch.
        if active > 0 then tellAll(consumers, 'turn') end
      end
      -- A command with no items only renews the producer's place in the waiting line, so the
      -- producer keeps that place even if the queue has room.
      waitForRoom(waits == '1' and not ending and (isFull or #offered == 0), added > 0, lease)
    end
    local status = ending and 'ended' or isFull and 'full' or 'ok'
    return { format('%s %d %s', status, patience(producers), through), ending or nil }
  end
end

