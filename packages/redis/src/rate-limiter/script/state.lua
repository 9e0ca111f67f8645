-- The server's side of the rate limiter is joined from the files in this folder. This first part
-- reads the state. log.lua has the sliding window, line.lua has the waiting line, and take.lua runs
-- the command.
--
-- All the state is in one Redis hash, so eviction, expiry and resharding treat it as a whole. Times
-- are in microseconds. The data is in format v1, which docs/internals/redis-keys.md describes.
-- Other releases of this package use the same key at the same time, so the format may only gain
-- words at the end of a field. Those releases drop the extra words whenever they write that field.

-- No loop reads more than this many log entries or places in line, because a long command would
-- delay every other client. If that is not enough, the caller is told to ask again.
local PAGE = 256
-- Lua's numbers are exact up to this one.
local MAX_TOTAL = 2 ^ 53 - 1

local function numbersOf(text)
  return cjson.decode('[' .. string.gsub(text, ' ', ',') .. ']')
end

local key, now = KEYS[1], micros
-- A log entry's id has the form NUMBER-TIME, and counts as two words.
local words = numbersOf((string.gsub(terms, '-', ' ')))

-- confirm ID INTERVAL GRANT PAUSE_END RESUMED
--   Reply: ok|missing
-- Says whether this server has the log entry GRANT and a pause until PAUSE_END, as far as they
-- still matter. Its pause must not be the one that was due to end at RESUMED. The client follows
-- this command with Redis's WAIT, which waits for replicas to receive only the writes of its own
-- connection. So this command makes a write that changes nothing.
if action == 'confirm' then
  local interval, entry, at, pauseEnd, resumed = unpack(words)
  local header, logged = unpack(call('HMGET', key, 'header', format('%d', entry)))
  local storedEnd = math.max(now, header and numbersOf(header)[7] or 0)
  local hasGrant = at + interval <= now or logged and match(logged, '%d+') + 0 == at
  local hasPause = storedEnd >= pauseEnd and storedEnd ~= resumed
  allowWhenOutOfMemory(key)
  call('HSET', key, '', '')
  call('HDEL', key, '')
  return echo .. (hasGrant and hasPause and 'ok' or 'missing')
end

-- take.lua explains these words.
local limit, interval, lag, patience, resumes, pause, ticket, waits = unpack(words, 1, 8)
local lastEntry, lastTime, lastUsed, lastEarly, lastStart = unpack(words, 9, 13)
local counts = { unpack(words, 14) }

local stored = call('HMGET', key, 'header', 'line', 'short')
local total, oldest, nextEntry, newestAt, span, spanEnd, pauseEnd = unpack(numbersOf(stored[1] or '0 1 1 0 0 0 0'))

