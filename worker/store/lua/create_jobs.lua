#!lua
-- Records one job, or all the jobs of a comparison. ARGV holds each job's request, then the comparison's.
if args.idempotency then
  local earlier = redis.call('HMGET', args.idempotency, 'fingerprint', 'id')
  if earlier[1] then
    return {earlier[1] == args.fingerprint and 'repeat' or 'conflict', earlier[2]}
  end
end
for _, dataset in ipairs(args.datasets) do
  if redis.call('HEXISTS', dataset, 'listed') == 0 then
    return {'no_dataset', ''}
  end
end
if redis.call('ZCARD', QUEUED) + #args.ids > args.max_queued then
  return {'max_queued_jobs', ''}
end
if args.max_own and redis.call('ZCARD', 'evi:jobs:' .. args.owner .. ':queued') + #args.ids > args.max_own then
  return {'max_queued_jobs_per_key', ''}
end
local bytes = 0
for i = 2, #ARGV do
  bytes = bytes + RECORD_BYTES + #ARGV[i]
end
if exceeds_quota(args.owner, bytes) then
  return {'over_quota', ''}
end

for i, id in ipairs(args.ids) do
  local key = job_key(id)
  redis.call('HSET', key, 'format', args.format, 'id', id, 'owner', args.owner, 'request', ARGV[i + 1],
    'position', redis.call('HINCRBY', META, 'position', 1), 'created_at', stamp(now),
    'retention', args.retention, 'datasets', table.concat(args.datasets, ' '))
  if args.retention > 0 then
    redis.call('HSET', key, 'expires_at', stamp(now + args.retention))  -- counted anew when it ends
  end
  if args.comparison then
    redis.call('HSET', key, 'comparison', args.comparison)
  end
  if args.name then
    redis.call('HSET', key, 'name', args.name)
  end
  charge(key, RECORD_BYTES + #ARGV[i + 1])
  set_status(id, 'queued')
  redis.call('ZADD', QUEUED, stamp(now), id)
  for _, dataset in ipairs(args.datasets) do
    redis.call('SADD', dataset .. ':jobs', id)
  end
end

local id, key = args.ids[1], job_key(args.ids[1])
if args.comparison then
  id, key = args.comparison, 'evi:comparison:' .. args.comparison
  redis.call('HSET', key, 'format', args.format, 'id', id, 'owner', args.owner, 'request', ARGV[#args.ids + 2],
    'jobs', args.members, 'remaining', #args.ids, 'created_at', stamp(now))
  charge(key, RECORD_BYTES + #ARGV[#ARGV])
  redis.call('ZADD', 'evi:comparisons:' .. args.owner, redis.call('HINCRBY', META, 'position', 1), id)
end
if args.idempotency then
  redis.call('HSET', args.idempotency, 'fingerprint', args.fingerprint, 'id', id)
  redis.call('HSET', key, 'idempotency', args.idempotency)
end
return {'created', id}
