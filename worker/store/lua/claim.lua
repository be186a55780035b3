#!lua flags=allow-oom
-- The next job becomes running under a new attempt number. It is the oldest of the owner who has the fewest
-- running, and among those, whose last turn is longest ago.
local best
for _, owner in ipairs(redis.call('SMEMBERS', WAITING)) do
  local index = 'evi:jobs:' .. owner
  local id = redis.call('ZRANGE', index .. ':queued', 0, 0)[1]
  if id and tonumber(redis.call('HGET', job_key(id), 'format')) <= args.format then
    local running = redis.call('ZCARD', index .. ':running')
    local turn = tonumber(redis.call('HGET', META, 'turn:' .. owner) or 0)
    if not best or running < best.running or (running == best.running and turn < best.turn) then
      best = {id = id, owner = owner, running = running, turn = turn}
    end
  end
end
if not best then
  return false
end
local key = job_key(best.id)
redis.call('HSET', META, 'turn:' .. best.owner, redis.call('HINCRBY', META, 'position', 1))
set_status(best.id, 'running')
redis.call('HSET', key, 'started_at', stamp(now), 'stage', 'preparing')
redis.call('ZADD', LEASES, stamp(now + args.lease), best.id)
return {best.id, redis.call('HINCRBY', key, 'attempts', 1), best.owner, redis.call('HGET', key, 'request')}
