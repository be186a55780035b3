#!lua flags=allow-oom
-- How many more messages the jobs that have waited a while need. Only one caller at a time is told.
local oldest = redis.call('ZRANGE', QUEUED, 0, 0)[1]
if not oldest then
  return 0
end
-- In case an API of format 1, still running during an upgrade, queued it.
redis.call('SADD', WAITING, redis.call('HGET', job_key(oldest), 'owner'))
local missing = redis.call('ZCOUNT', QUEUED, '-inf', stamp(now - args.patience)) - redis.call('LLEN', args.queue)
if missing <= 0 or math.abs(now - (redis.call('HGET', META, 'announced_at') or 0)) < args.patience then
  return 0
end
redis.call('HSET', META, 'announced_at', stamp(now))
return missing
