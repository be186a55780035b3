#!lua flags=allow-oom
if not owns(job_key(args.id)) then
  return 0
end
remove_job(args.id)
return 1
