#!lua flags=allow-oom
if not holds_lease() then
  return 0
end
redis.call('ZADD', LEASES, stamp(now + args.lease), args.id)
if args.stage then
  redis.call('HSET', job_key(args.id), 'progress', args.progress, 'stage', args.stage, 'iteration', args.iteration)
  notify(args.id)
end
return 1
