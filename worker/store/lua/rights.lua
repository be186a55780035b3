#!lua flags=no-writes,allow-stale
-- Whether the user may run each of some commands. It alone runs without shared.lua.
local allowed = {}
for i, command in ipairs(cjson.decode(ARGV[1])) do
  allowed[i] = redis.acl_check_cmd(unpack(command)) and 1 or 0
end
return allowed
