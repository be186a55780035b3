#!lua
-- The result and the status are written together, or not at all. ARGV holds field and value in turn.
if not holds_lease() then
  return 0
end
local key = job_key(args.id)
for i = 2, #ARGV, 2 do
  redis.call('HSET', key .. ':result', ARGV[i], ARGV[i + 1])
end
redis.call('HSET', key, 'progress', 1, 'verdict', args.verdict, 'iteration', args.iteration)
redis.call('HINCRBY', META, 'seconds:' .. args.bucket, 1)
redis.call('HINCRBYFLOAT', META, 'seconds', args.seconds)
finish(args.id, 'succeeded')
return 1
