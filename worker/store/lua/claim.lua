#!lua flags=allow-oom
-- A queued job becomes running under a new attempt number. A second delivery of its id gets nothing.
local key = job_key(args.id)
local status, format = unpack(redis.call('HMGET', key, 'status', 'format'))
if status ~= 'queued' or tonumber(format) > args.format then
  return false
end
set_status(args.id, 'running')
redis.call('HSET', key, 'started_at', stamp(now), 'stage', 'preparing')
redis.call('ZADD', LEASES, stamp(now + args.lease), args.id)
return {redis.call('HINCRBY', key, 'attempts', 1), unpack(redis.call('HMGET', key, 'owner', 'request'))}
