#!lua flags=allow-oom
-- An earlier format is marked as this one at once, so that the earlier release stops using it.
local found = redis.call('HGET', META, 'format')
if not found then
  redis.call('HSET', META, 'format', args.format)
elseif (tonumber(found) or args.format) < args.format then
  redis.call('HSET', META, 'format', args.format, 'migrating', 1)
end
return {redis.call('HGET', META, 'format'), redis.call('HEXISTS', META, 'migrating')}
