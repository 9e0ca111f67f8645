-- add ID MAXCOUNT SERIAL LEASE WAITS KEEPS ENDS HEARD NUMBER[:WITHIN]..., then the ending, then an
-- item for each NUMBER, followed by the item's id if it has a WITHIN
--   Reply: ok|full|ended MS THROUGH SKIPPED...
--
-- Adds the items that fit, in order. The "ending" is the error to complete the queue with, as JSON,
-- or empty for a normal end.
-- - If WAITS is 1, the producer waits in line when the queue is full.
-- - If KEEPS is 1, the server keeps a record (a receipt) of the last item that this producer added,
--   so that a resent command adds nothing twice.
-- - ENDS says whether to complete the queue: 'now' (after these items), 'full' (only if the queue
--   is full) or 'no'.
-- - An item that has a WITHIN is skipped if its id is remembered. Otherwise the id is remembered for
--   WITHIN ms, which may be 'inf'.
-- - THROUGH is the number of this producer's last item that was added or skipped.
-- - SKIPPED lists the numbers of the skipped items. The receipt keeps those above HEARD, which is the
--   last THROUGH that the producer has acted on, so that a resent command gets the same answer.
-- - MS is the time until the first lease on the queue can end, or -1 if the producer is not in
--   line.
if action == 'add' then
  function run()
    local serial, lease, waits, keeps, ends, heard, offers = readTerms(6)
    local ownEnding, receipt = ARGV[2], call('HGET', receipts, id)
    local last, through, earlierSkips = match(receipt or '0 0 0', '(%d+) (%d+)(.*) ')
    local isFull, skipped = false, ''
    for number in string.gmatch(earlierSkips, '%d+') do
      if number + 0 > heard + 0 then skipped = skipped .. ' ' .. number end
    end
    if serial + 0 > last + 0 then
      if #offers == 0 then allowWhenOutOfMemory(meta) end
      local allowed, added, position = ending and 0 or share(producers, ownRoom()), 0, 3
      isFull = allowed == 0
      for _, offer in ipairs(offers) do
        local number, within = match(offer, '(%d+):?(.*)')
        local bytes, itemId = ARGV[position], within ~= '' and ARGV[position + 1]
        position = position + (itemId and 2 or 1)
        if number + 0 > through + 0 then
          local isDuplicate = itemId and not ending and isRemembered(itemId)
          isFull = added == allowed and not isDuplicate
          if isFull then break end
          if isDuplicate then
            skipped = skipped .. ' ' .. number
          else
            append(bytes)
            if itemId then remember(itemId, within) end
            added = added + 1
          end
          through = number
        end
      end
      if added > 0 then sweepIds() end
      if keeps == '1' or copyMark == '+' then
        saveReceipt(serial, through .. skipped, not receipt)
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
      waitForRoom(waits == '1' and not ending and (isFull or #offers == 0), added > 0, lease)
    end
    local status = ending and 'ended' or isFull and 'full' or 'ok'
    return { format('%s %d %s%s', status, patience(producers), through, skipped), ending or nil }
  end
end

