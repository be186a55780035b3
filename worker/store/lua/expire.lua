#!lua flags=allow-oom
local due = redis.call('ZRANGE', EXPIRY, '-inf', stamp(now), 'BYSCORE', 'LIMIT', 0, 200)
for _, key in ipairs(due) do
  local job = string.match(key, '^evi:job:(.+)$')
  if redis.call('EXISTS', key) == 0 then
    redis.call('ZREM', EXPIRY, key)
  elseif job then
    remove_job(job)
  else
    remove_dataset(key)
  end
end
return #due
