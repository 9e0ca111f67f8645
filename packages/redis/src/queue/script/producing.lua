-- The steps that adding new items and retrying failed ones have in common.
local storeMaxCount, ownRoom, append, saveReceipt, waitForRoom
if action ~= 'take' then
  -- Stores the caller's maxCount, if the queue has none yet or the caller may replace it.
  function storeMaxCount()
    if maxCount == ownMaxCount or ownMaxCount == 'any' then return end
    createGroup()
    maxCount = ownMaxCount
    call('HSET', meta, 'maxCount', maxCount)
  end

  -- How many more items fit under the caller's own maxCount, which may not have been stored yet.
  function ownRoom()
    return ownMaxCount == 'any' and room() or (tonumber(ownMaxCount) or math.huge) - length
  end

  function append(bytes)
    createGroup()
    storeMaxCount()
    call('XADD', items, '*', 'item', bytes)
    length = length + 1
  end

  -- A receipt records how far a producer has got. It lets a resent command find its work already done.
  function saveReceipt(serial, progress, isNew)
    -- Each new receipt checks two others at random and deletes them if they have expired. So the
    -- receipts of dead producers cannot pile up.
    local sample = isNew and call('HRANDFIELD', receipts, '2', 'WITHVALUES') or {}
    for i = 1, #sample, 2 do
      if match(sample[i + 1], '%d+$') + 0 <= now then call('HDEL', receipts, sample[i]) end
    end
    call('HSET', receipts, id, format('%s %s %d', serial, progress, now + RECEIPT_LIFE))
    call('PEXPIRE', receipts, RECEIPT_LIFE)
  end

  -- If `waits` is true, keeps the caller in the line of producers that wait for room. Otherwise
  -- removes it from that line.
  function waitForRoom(waits, wasServed, lease)
    if waits then
      storeMaxCount()
      stand(producers, wasServed)
      -- A woken producer has a score of 0. If it then finds no room, because the queue has shrunk,
      -- raise its score so that it is woken again later.
      if not wasServed then call('ZADD', producers, 'GT', '1', id) end
      renew(lease)
    elseif leave(producers) then
      call('ZREM', leases, id)
    end
  end
end

