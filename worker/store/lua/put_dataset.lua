#!lua flags=allow-oom
-- Lists a table whose chunks were written to a staging key. The same content again only renews it.
local bytes = RECORD_BYTES + #ARGV[2] + args.bytes
if redis.call('EXISTS', args.key) == 1 then
  redis.call('UNLINK', args.staging)
elseif redis.call('LLEN', args.staging) ~= args.chunks then
  return false
elseif exceeds_quota(args.owner, bytes) then
  redis.call('UNLINK', args.staging)
  return 'over_quota'
else
  redis.call('RENAME', args.staging, args.key .. ':table')
  redis.call('PERSIST', args.key .. ':table')
  redis.call('HSET', args.key, 'format', args.format, 'id', args.id, 'owner', args.owner, 'info', ARGV[2],
    'created_at', stamp(now))
  charge(args.key, bytes)
end
redis.call('HSET', args.key, 'listed', 1)
redis.call('ZADD', 'evi:datasets:' .. args.owner, redis.call('HINCRBY', META, 'position', 1), args.id)
set_expiry(args.key, args.retention)
return redis.call('HGETALL', args.key)
