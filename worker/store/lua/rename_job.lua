#!lua flags=allow-oom
if not owns(job_key(args.id)) then
  return 0
elseif args.name then
  redis.call('HSET', job_key(args.id), 'name', args.name)
else
  redis.call('HDEL', job_key(args.id), 'name')
end
return 1
