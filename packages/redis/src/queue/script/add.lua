-- Receipts of producers that died are met by chance, two for each new one, so they cannot pile up.
local function sweepReceipts()
  local sample = call('HRANDFIELD', receipts, '2', 'WITHVALUES')
  for i = 1, #sample, 2 do
    if match(sample[i + 1], '%d+$') + 0 <= now then call('HDEL', receipts, sample[i]) end
  end
end

-- add ID MAXCOUNT SERIAL LEASE WAITS KEEPS ENDS NUMBER..., then the ending and an item for each number:
--   ok|full|ended MS THROUGH
-- Adds the items that fit, in order. THROUGH is the number of the last that this producer has added.
-- With 1, it WAITS in line if the queue is full, and KEEPS its receipt. It ENDS the queue 'now', that
-- is after these items, or if it is 'full', or 'no'.
local function add()
  local serial, lease, offered = words[2], words[3], #words - 6
  local waits, keeps, ends = words[4] == '1', words[5] == '1', words[6]
  local receipt = call('HGET', receipts, id)
  local last, through = match(receipt or '0 0', '(%d+) (%d+)')
  local isFull = false
  if serial + 0 > last + 0 then
    if offered == 0 then allowWhenOutOfMemory(meta) end
    local allowed, added = ending and 0 or share(producers, room()), 0
    isFull = allowed == 0
    for i = 1, offered do
      if words[6 + i] + 0 > through + 0 then
        isFull = added == allowed
        if isFull then break end
        create()
        call('XADD', items, '*', 'item', ARGV[2 + i])
        through, added, length = words[6 + i], added + 1, length + 1
      end
    end
    if keeps then
      if not receipt then sweepReceipts() end
      call('HSET', receipts, id, format('%s %s %d', serial, through, now + RECEIPT_LIFE))
      call('PEXPIRE', receipts, RECEIPT_LIFE)
    elseif receipt then
      call('HDEL', receipts, id)
    end
    if not ending and (ends == 'now' or ends == 'full' and isFull) then
      create()
      ending = ARGV[2]
      call('HSET', meta, 'end', ending)
    end
    -- One that offered nothing has only asked whether its turn has come, and keeps its place.
    if waits and not ending and (isFull or offered == 0) then
      stand(producers, added > 0)
      renew(lease)
    elseif leave(producers) then
      call('ZREM', leases, id)
    end
  end
  local status = ending and 'ended' or isFull and 'full' or 'ok'
  return { format('%s %d %s', status, patience(producers), through), ending or nil }
end
