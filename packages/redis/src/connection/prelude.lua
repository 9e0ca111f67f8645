-- The start of every script. A command is one line of words, since clients pay for each argument:
-- ECHO ACTION ID TERMS. ECHO names this one command, and a script starts its reply with it.

local call, format, match = redis.call, string.format, string.match
local echo, action, id, terms = match(ARGV[1], '(%S+ )(%S+) ?(%S*) ?(.*)')

-- A script that stops at a command which the server lacks is not rolled back, so refuse before any write.
-- Scripts can read the version only from Redis 7 on. HRANDFIELD came with 6.2, and calling it with no
-- arguments shows whether it exists, whatever the user's permissions.
if not redis.REDIS_VERSION_NUM and match(redis.pcall('HRANDFIELD').err, 'Unknown') then
  return redis.error_reply('ERR asyncex needs Redis 6.2 or later')
end

-- A server that is out of memory refuses a script's first write if that could use more memory, but it
-- never stops a script that has begun to write. A deletion counts as a write even if it finds nothing.
-- Call this before the writes that keep or end something, and never before those that add to it.
local function allowWhenOutOfMemory(hash)
  call('HDEL', hash, '')
end

-- Pushes a message to the client that made the id CLIENT:N.
local function wake(recipient, message)
  -- Scripts are not rolled back, so a user who may not publish must not stop one halfway.
  redis.pcall('PUBLISH', 'asyncex:v1:wake:' .. match(recipient, '[^:]*'), recipient .. ' ' .. message)
end

-- A Cluster node that is giving a slot away runs a script only if all of its KEYS exist, and then stops
-- it halfway if it uses one that it has emptied. Reading a key that never exists shows that in time.
local function refusalIfMigrating()
  local reply = redis.pcall('HGET', match(KEYS[1], '^.-asyncex:v1:{%x%x}:'), '')
  local isMigrating = reply and match(reply.err or '', 'non local key')
  return isMigrating and redis.error_reply('TRYAGAIN The slot is migrating')
end

-- ping ID: lets a client check that pushes from this server reach it.
if action == 'ping' then
  wake(id, 'ping')
  return echo .. 'sent'
end

