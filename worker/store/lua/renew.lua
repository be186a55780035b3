#!lua flags=allow-oom
if not holds_lease() then
  return 0
end
redis.call('ZADD', LEASES, stamp(now + args.lease), args.id)
redis.call('HSET', job_key(args.id), 'progress', args.progress, 'stage', args.stage, 'iteration', args.iteration)
redis.call('PUBLISH', 'evi:changes', args.id)
return 1
