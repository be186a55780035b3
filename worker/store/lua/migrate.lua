#!lua flags=allow-oom
-- One step from format 1 to 2: counts each record's bytes, and lists who has jobs queued. It may be repeated.
local function fields_size(key)
  local size = 0
  for _, field in ipairs(redis.call('HKEYS', key)) do
    size = size + redis.call('HSTRLEN', key, field)
  end
  return size
end

local function table_size(key)
  local chunks = redis.call('LLEN', key)
  return chunks > 0 and (chunks - 1) * 2 ^ 20 + #redis.call('LINDEX', key, -1) or 0
end

local cursor, found = unpack(redis.call('SCAN', args.cursor, 'MATCH', 'evi:*', 'COUNT', 500, 'TYPE', 'hash'))
for _, key in ipairs(found) do
  local owner, status, counted = unpack(redis.call('HMGET', key, 'owner', 'status', 'bytes'))
  if owner and not counted then
    charge(key, RECORD_BYTES + fields_size(key) + fields_size(key .. ':result') + table_size(key .. ':table'))
  end
  if status == 'queued' then
    redis.call('SADD', WAITING, owner)
  end
end
if cursor == '0' then
  redis.call('UNLINK', 'evi.retries')
  redis.call('HDEL', META, 'migrating')
end
return cursor
