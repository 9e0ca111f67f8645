-- Chooses the items that a `take` command gives to its consumer.
local deliver
if action == 'take' then
  -- When a consumer dies, any of the items that it held may be the cause, so they all become
  -- suspects. If the suspects stayed together, the one item that kills consumers would use up the
  -- attempts of them all. So a suspect gets its last attempt alone: the consumer first finishes its
  -- other items, and takes no more until that attempt is over.
  --
  -- With that rule alone, one item that takes hours would stall its consumer for all that time. So
  -- once a consumer has held some item for the length of a lease, a weaker rule applies: a
  -- suspect's last attempt is only kept apart from other suspects.
  --
  -- `consumer.holds` says whether the consumer holds any suspects (items whose earlier consumer
  -- died):
  -- - 'last': it holds a suspect on its last attempt.
  -- - 'suspect': it holds suspects, but they all have attempts left.
  -- - 'sound': it holds no suspects.
  --
  -- This function returns what to do with the next item: 'give' it to the consumer, 'skip' it, or
  -- 'stop' giving items for now.
  local function verdictOn(consumer, isSuspect, isLast)
    local holds = consumer.holds
    -- A caller of `receive` may keep one item until it gets the next, and would then wait for ever.
    if consumer.style == 'receive' then return 'give' end
    if not consumer.isSlow and (holds == 'last' or isLast and consumer.held > 0) then return 'stop' end
    return (isLast and holds ~= 'sound' or isSuspect and holds == 'last') and 'skip' or 'give'
  end

  -- Gives `consumer` up to `count` items, and appends their bytes to `reply`. Items that are ready
  -- for another attempt come first. Returns a list with 'ENTRY ATTEMPT' for each item, where a '?'
  -- after ATTEMPT marks a suspect. If an item was withheld, the second result is the verdict on it.
  function deliver(consumer, count, reply)
    local taken, size, withheld = {}, 0, nil
    -- How many more items the consumer has room for, where a retry takes the room of a whole batch.
    local space, hasPassedRetry = consumer.want, false
    count = math.min(count, PAGE_ITEMS)
    if consumer.isPaused then return taken, 'stop' end
    if count == 0 then return taken end

    local function give(entry, attempt, cost)
      local bytes = entry[2][2]
      reply[#reply + 1], taken[#taken + 1], size = bytes, entry[1] .. attempt, size + #bytes
      active, consumer.held = active + 1, consumer.held + 1
      space = space - cost
    end

    local function giveReturned(from, pageSize)
      local returned = call('XPENDING', items, GROUP, from, '+', format('%d', pageSize), RETURNED)
      for _, each in ipairs(returned) do
        if #taken == count or space <= 0 or size >= PAGE_BYTES then return end
        local entry, idle, spent = each[1], each[3], each[4]
        local isSuspect = spent > 0 and isMarkedSuspect(idle)
        local cost = spent > 0 and consumer.batch or 1
        -- A retry does not fit if the consumer is part of the way through filling a batch. New items
        -- then go first, unless they must not overtake the retry.
        if cost > space and consumer.style ~= 'ordered' then
          hasPassedRetry = true
          return
        elseif cost > space and #taken > 0 then
          space = 0
          return
        end
        -- Leave the last slot for a new item. A consumer that is backing off takes few items at a
        -- time, and a few bad items could otherwise be all that it ever gets.
        local isLastSlot = consumer.style == 'process' and #taken > 0 and cost == space
        if isLastSlot and spent > 0 and not isSuspect then return end
        local isLast = isSuspect and spent + 1 >= consumer.maxAttempts
        local verdict = verdictOn(consumer, isSuspect, isLast)
        if verdict == 'give' then
          give(call('XCLAIM', items, GROUP, id, '0', entry)[1], format(isSuspect and ' %d?' or ' %d', spent + 1), cost)
          if isSuspect then consumer.holds = isLast and 'last' or 'suspect' end
        else
          withheld = verdict
          if verdict == 'stop' then return end
        end
      end
      -- Only skipped suspects can have used up a whole page, and other items may be behind them.
      if #returned == pageSize then return giveReturned('(' .. returned[pageSize][1], PAGE_ITEMS) end
      if not withheld then call('XGROUP', 'DELCONSUMER', items, GROUP, RETURNED) end
    end

    if mayHaveReturned then giveReturned('-', math.min(count, math.ceil(space / consumer.batch)) + 1) end
    if withheld == 'stop' or verdictOn(consumer, false, false) == 'stop' then return taken, 'stop' end
    while #taken < count and space > 0 and size < PAGE_BYTES do
      local step = format('%d', math.min(count - #taken, space, READ_STEP))
      local read = call('XREADGROUP', 'GROUP', GROUP, id, 'COUNT', step, 'STREAMS', items, '>')
      if not read then break end
      for _, entry in ipairs(read[1][2]) do give(entry, ' 1', 1) end
    end
    -- With no new items to take, the consumer must get the retry, or nothing would wake it again.
    if hasPassedRetry and #taken == 0 then
      space = consumer.batch
      giveReturned('-', 2)
    end
    return taken, withheld
  end
end

