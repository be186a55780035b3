#!lua flags=allow-oom
if owns(job_key(args.id)) and is_active(redis.call('HGET', job_key(args.id), 'status')) then
  finish(args.id, 'cancelled')
end
return 1
