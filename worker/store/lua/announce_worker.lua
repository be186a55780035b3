#!lua flags=allow-oom
redis.call('ZREMRANGEBYSCORE', 'evi:workers', '-inf', stamp(now))
redis.call('ZADD', 'evi:workers', stamp(now + args.seconds), args.name)
return 1
