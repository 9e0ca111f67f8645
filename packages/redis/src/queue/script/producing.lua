-- The steps that are shared by two commands: adding new items, and retrying failed items.
local storeMaxCount, ownRoom, append, saveReceipt, waitForRoom
if action ~= 'take' then
  -- While a resizable producer waits for room, producers with a larger maxCount keep to its number.
  -- Otherwise they would keep the queue so full that its turn never came.
  local limiter = resizeMark == '~' and call('HGET', meta, 'limiter')
  local isLimited = limiter and limiter ~= id and (tonumber(maxCount) or math.huge) < (tonumber(ownMaxCount) or math.huge)
  if isLimited and call('ZSCORE', producers, limiter) then ownMaxCount = 'any' end

  -- Stores the caller's maxCount as the queue's limit. A caller whose maxCount differs from the
  -- stored one gets here only if it is resizable, or if no maxCount is stored yet.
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

  -- Stores the caller's receipt, which records how far the caller has got. If a command is resent,
  -- the receipt shows that its work is already done.
  function saveReceipt(serial, progress, isNew)
    -- Whenever we create a receipt, we check two other receipts at random and delete them if they
    -- have expired. So the receipts of dead producers cannot pile up.
    local sample = isNew and call('HRANDFIELD', receipts, '2', 'WITHVALUES') or {}
    for i = 1, #sample, 2 do
      if match(sample[i + 1], '%d+$') + 0 <= now then call('HDEL', receipts, sample[i]) end
    end
    local expires = format('%d', now + RECEIPT_LIFE)
    call('HSET', receipts, id, serial .. ' ' .. progress .. ' ' .. expires)
    if copyMark == '+' then call('HSET', receipts, LATE_COPIES, expires) end
    -- The queue's ACL rule allows PEXPIRE, and not the PEXPIREAT that `expireAt` would use.
    if expiries then expireAt(receipts, expires) else call('PEXPIRE', receipts, RECEIPT_LIFE) end
  end

  -- If `waits` is true, keeps the caller in the line of producers that wait for room. Otherwise
  -- removes it from that line.
  function waitForRoom(waits, wasServed, lease)
    if waits then
      storeMaxCount()
      if resizeMark == '~' and ownMaxCount ~= 'any' then call('HSET', meta, 'limiter', id) end
      stand(producers, wasServed)
      -- A score of 0 in the line marks a producer that has been woken, and it is not woken twice.
      -- If such a producer finds no room, because maxCount was lowered, raise its score so that it
      -- can be woken again.
      if not wasServed then call('ZADD', producers, 'GT', '1', id) end
      renew(lease)
      return
    end
    if leave(producers) then call('ZREM', leases, id) end
    -- A producer that has just been served may be back at once. Its last command adds nothing.
    if limiter == id and not wasServed then
      call('HDEL', meta, 'limiter')
      tellAll(producers, 'turn')
    end
  end
end

