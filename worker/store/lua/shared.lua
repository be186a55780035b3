-- Put before every script. Each takes a JSON object, `args`, and then any binary values.
-- The keys are described in docs/storage.md.

-- A script that fails keeps the writes it has made. So it does not begin unless it has every right.
for _, command in ipairs(COMMANDS) do
  if not redis.acl_check_cmd(unpack(command)) then
    return redis.error_reply("NOPERM no right to the '" .. command[1] .. "' command")
  end
end

local args = cjson.decode(ARGV[1])
local clock = redis.call('TIME')
local now = clock[1] + clock[2] / 1e6
local META, QUEUED, WAITING, LEASES, EXPIRY = 'evi:meta', 'evi:queued', 'evi:waiting', 'evi:leases', 'evi:expiry'
-- About what a record's small fields and its places in the indexes take.
local RECORD_BYTES = 1000

-- WAIT follows the script, and waits only for a connection that has written.
if args.replicated then
  redis.call('HSET', META, 'replicated_at', clock[1])
end

local function stamp(seconds)
  return string.format('%.6f', seconds)
end

local function job_key(id)
  return 'evi:job:' .. id
end

local function is_active(status)
  return status == 'queued' or status == 'running'
end

local function owns(key)
  return redis.call('HGET', key, 'owner') == args.owner
end

-- Only a hint to those who wait, so its failure must not stop a script.
local function notify(id)
  redis.pcall('PUBLISH', 'evi:changes', id)
end

local function exceeds_quota(owner, bytes)
  return args.quota and (redis.call('HGET', META, 'bytes:' .. owner) or 0) + bytes > args.quota
end

local function charge(key, bytes)
  redis.call('HINCRBY', key, 'bytes', bytes)
  redis.call('HINCRBY', META, 'bytes:' .. redis.call('HGET', key, 'owner'), bytes)
end

local function refund(key)
  local bytes = redis.call('HGET', key, 'bytes')
  if bytes then
    charge(key, -bytes)
  end
end

-- Whether the caller's attempt still holds the job. Every write from a worker asks this first.
local function holds_lease()
  local job = redis.call('HMGET', job_key(args.id), 'status', 'attempts')
  return job[1] == 'running' and tonumber(job[2]) == args.attempt
end

-- The only place where a status changes, so that the indexes and counts cannot disagree with it.
-- A nil status takes the job out of them all.
local function set_status(id, status)
  local key = job_key(id)
  local owner, old, position = unpack(redis.call('HMGET', key, 'owner', 'status', 'position'))
  local index = 'evi:jobs:' .. owner
  if old then
    redis.call('ZREM', index .. ':' .. old, id)
    redis.call('HINCRBY', META, 'jobs:' .. old, -1)
  end
  redis.call('ZREM', QUEUED, id)
  redis.call('ZREM', LEASES, id)
  if status then
    redis.call('HSET', key, 'status', status)
    redis.call('ZADD', index, position, id)
    redis.call('ZADD', index .. ':' .. status, position, id)
    redis.call('HINCRBY', META, 'jobs:' .. status, 1)
  else
    redis.call('ZREM', index, id)
  end
  redis.call(redis.call('EXISTS', index .. ':queued') == 1 and 'SADD' or 'SREM', WAITING, owner)
  notify(id)
end

local function requeue(id, counter)
  set_status(id, 'queued')
  redis.call('HDEL', job_key(id), 'progress', 'stage', 'iteration', 'started_at')
  redis.call('ZADD', QUEUED, stamp(now), id)
  redis.call('HINCRBY', META, counter, 1)
end

local function set_expiry(key, retention)
  if retention > 0 then
    redis.call('HSET', key, 'expires_at', stamp(now + retention))
    redis.call('ZADD', EXPIRY, stamp(now + retention), key)
  else
    redis.call('HDEL', key, 'expires_at')
    redis.call('ZREM', EXPIRY, key)
  end
end

-- A deleted dataset stays, unlisted, until no queued or running job needs it.
local function drop_if_unused(dataset)
  if redis.call('HEXISTS', dataset, 'listed') == 0 and redis.call('EXISTS', dataset .. ':jobs') == 0 then
    refund(dataset)
    redis.call('UNLINK', dataset, dataset .. ':table')
  end
end

local function remove_dataset(dataset)
  local owner, id = unpack(redis.call('HMGET', dataset, 'owner', 'id'))
  redis.call('ZREM', 'evi:datasets:' .. owner, id)
  redis.call('ZREM', EXPIRY, dataset)
  redis.call('HDEL', dataset, 'listed')
  drop_if_unused(dataset)
end

local function finish(id, status)
  local key = job_key(id)
  local retention, datasets = unpack(redis.call('HMGET', key, 'retention', 'datasets'))
  set_status(id, status)
  redis.call('HSET', key, 'finished_at', stamp(now))
  redis.call('HDEL', key, 'stage')
  redis.call('HINCRBY', META, 'finished:' .. status, 1)
  set_expiry(key, tonumber(retention))
  for dataset in string.gmatch(datasets, '%S+') do
    redis.call('SREM', dataset .. ':jobs', id)
    drop_if_unused(dataset)
  end
end

local function remove_record(key)
  local idempotency = redis.call('HGET', key, 'idempotency')
  if idempotency then
    redis.call('UNLINK', idempotency)
  end
  refund(key)
  redis.call('UNLINK', key, key .. ':result')
  redis.call('ZREM', EXPIRY, key)
end

-- A comparison goes with its last job.
local function remove_job(id)
  local owner, status, comparison = unpack(redis.call('HMGET', job_key(id), 'owner', 'status', 'comparison'))
  if is_active(status) then
    finish(id, 'cancelled')
  end
  set_status(id, nil)
  remove_record(job_key(id))
  if comparison and redis.call('HINCRBY', 'evi:comparison:' .. comparison, 'remaining', -1) == 0 then
    remove_record('evi:comparison:' .. comparison)
    redis.call('ZREM', 'evi:comparisons:' .. owner, comparison)
  end
end
