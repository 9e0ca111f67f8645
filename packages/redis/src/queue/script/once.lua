-- The ids of the items that `enqueueOnce` has added. Each is scored by the time when it expires.
--
-- An older release's `delete` does not know the `ids` key, and leaves it behind. Its ids must not
-- keep items out of the next queue of this name, so they count only while `meta` has the field 'ids'.
local isRemembered, remember, sweepIds
if action == 'add' then
  local hasIds = call('HGET', meta, 'ids')
  local preciseNow = micros / 1000

  function isRemembered(itemId)
    local expires = hasIds and call('ZSCORE', ids, itemId)
    return expires == 'inf' or expires and expires + 0 > preciseNow
  end

  -- `remember` and `sweepIds` delete, which would let a server that is out of memory take more
  -- items. So call them only after an item has been added.
  function remember(itemId, within)
    if not hasIds then
      call('DEL', ids)
      call('HSET', meta, 'ids', '')
      hasIds = true
    end
    call('ZADD', ids, within == 'inf' and within or format('%.3f', preciseNow + within), itemId)
  end

  -- A command sweeps twice as many ids as it can add, so expired ids cannot pile up.
  function sweepIds()
    if not hasIds then return end
    local expiredIds = call('ZRANGEBYSCORE', ids, '-inf', format('%d', now), 'LIMIT', '0', format('%d', 2 * PAGE_ITEMS))
    if #expiredIds > 0 then call('ZREM', ids, unpack(expiredIds)) end
  end
end

