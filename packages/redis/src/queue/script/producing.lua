-- The steps that adding new items and retrying failed ones have in common.
local storeMaxCount, ownRoom, append, saveReceipt, waitForRoom
if action ~= 'take' then
  -- Stores the caller's bound, if the queue has none yet or the caller may replace it.
  function storeMaxCount()
    if maxCount == ownMaxCount or ownMaxCount == 'any' then return end
    createGroup()
    maxCount = ownMaxCount
    call('HSET', meta, 'maxCount', maxCount)
  end

  -- How many more items fit under the caller's bound. That bound is stored only once it adds or waits.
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
    -- Each new receipt checks two others at random, so those of dead producers cannot pile up.
    local sample = isNew and call('HRANDFIELD', receipts, '2', 'WITHVALUES') or {}
    for i = 1, #sample, 2 do
      if match(sample[i + 1], '%d+$') + 0 <= now then call('HDEL', receipts, sample[i]) end
    end
    call('HSET', receipts, id, format('%s %s %d', serial, progress, now + RECEIPT_LIFE))
    call('PEXPIRE', receipts, RECEIPT_LIFE)
  end

  -- Keeps a producer in the line for room if it `waits`, and otherwise takes it out.
  function waitForRoom(waits, wasServed, lease)
    if waits then
      storeMaxCount()
      stand(producers, wasServed)
      -- The queue can shrink after a producer was woken. Raising its score of 0 gets it woken again.
      if not wasServed then call('ZADD', producers, 'GT', '1', id) end
      renew(lease)
    elseif leave(producers) then
      call('ZREM', leases, id)
    end
  end
end

