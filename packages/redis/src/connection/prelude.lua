-- The start of every script. A command is one line of words, since clients pay for each argument:
-- ECHO ACTION ID TERMS. ECHO names this one command, and a script starts its reply with it.

local call, format, match = redis.call, string.format, string.match
local echo, action, id, terms = match(ARGV[1], '(%S+ )(%S+) ?(%S*) ?(.*)')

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

