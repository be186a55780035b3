#!lua flags=allow-oom
-- Requeues each job whose lease had run out by args.due, or fails it if that has happened too often.
local requeued, failed = {}, {}
for _, id in ipairs(redis.call('ZRANGE', LEASES, '-inf', stamp(args.due), 'BYSCORE', 'LIMIT', 0, 200)) do
  if redis.call('HINCRBY', job_key(id), 'losses', 1) >= args.max_losses then
    redis.call('HSET', job_key(id), 'error', args.error)
    finish(id, 'failed')
    table.insert(failed, id)
  else
    requeue(id, 'retries:lease_lost')
    table.insert(requeued, id)
  end
end
return {requeued, failed}
