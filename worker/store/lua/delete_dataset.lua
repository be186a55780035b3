#!lua flags=allow-oom
if redis.call('HEXISTS', args.key, 'listed') == 0 then
  return 0
end
remove_dataset(args.key)
return 1
