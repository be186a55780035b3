#!lua flags=allow-oom
return redis.call('HMGET', args.idempotency, 'fingerprint', 'id')
