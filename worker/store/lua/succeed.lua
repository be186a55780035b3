#!lua
-- The result and the status are written together, or not at all. ARGV holds field and value in turn.
local key = job_key(args.id)
if not holds_lease() then
  -- A worker that still waits for the replicas asks again.
  return args.replicated and redis.call('HGET', key .. ':result', 'writer') == args.writer and 1 or 0
end
local bytes = 0
for i = 3, #ARGV, 2 do
  bytes = bytes + #ARGV[i]
end
if exceeds_quota(redis.call('HGET', key, 'owner'), bytes) then
  return 'over_quota'
end
for i = 2, #ARGV, 2 do
  redis.call('HSET', key .. ':result', ARGV[i], ARGV[i + 1])
end
charge(key, bytes)
redis.call('HSET', key .. ':result', 'format', args.format, 'writer', args.writer)
redis.call('HSET', key, 'format', args.format, 'progress', 1, 'verdict', args.verdict, 'iteration', args.iteration)
redis.call('HINCRBY', META, 'seconds:' .. args.bucket, 1)
redis.call('HINCRBYFLOAT', META, 'seconds', args.seconds)
finish(args.id, 'succeeded')
return 1
