#!lua flags=allow-oom
if not holds_lease() then
  return 0
end
redis.call('HSET', job_key(args.id), 'error', args.error)
finish(args.id, 'failed')
return 1
