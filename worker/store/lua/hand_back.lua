#!lua flags=allow-oom
-- A worker that is told to stop returns its job. That does not count against the job.
if not holds_lease() then
  return 0
end
requeue(args.id, 'retries:handed_back')
return 1
