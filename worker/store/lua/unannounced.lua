#!lua flags=allow-oom
-- Queued jobs that have waited a while and have no message in Celery's lists, where a task's id is its job's.
local waiting = redis.call('ZRANGE', QUEUED, '-inf', stamp(now - args.patience), 'BYSCORE')
local lost = {}
if #waiting == 0 then
  return lost
end
local announced = {}
for _, queue in ipairs(args.queues) do
  for _, message in ipairs(redis.call('LRANGE', queue, 0, -1)) do
    announced[string.match(message, '"correlation_id": ?"(%x+)"') or ''] = true
  end
end
for _, id in ipairs(waiting) do
  if not announced[id] then
    redis.call('ZADD', QUEUED, stamp(now), id)  -- so that only one caller announces it again
    table.insert(lost, id)
  end
end
return lost
