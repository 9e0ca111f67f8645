-- failed - MAXCOUNT AFTER COUNT: ok LAST, then the bytes and the error of each item set aside after AFTER
local function listFailed()
  local reply = { 'ok' }
  for _, entry in ipairs(call('XRANGE', failed, '(' .. words[2], '+', 'COUNT', words[3])) do
    reply[1] = 'ok ' .. entry[1]
    reply[#reply + 1], reply[#reply + 2] = entry[2][2], entry[2][4]
  end
  return reply
end
