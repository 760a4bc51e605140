-- Lists the unfinished files. One is alive if its checkpoint was saved lately, or if it holds a Batch API job.
select source, stored + skipped + dead, flagged, progress, alive
from modpipe.checkpoint, lateral (
    select running and updated_at > now() - interval '15 seconds' or exists (
        select from modpipe.batch_job where strpos(owner, fingerprint) > 0 and leased_until > now()) as alive
) a
where not finished and (alive or stored + skipped + dead > 0) order by updated_at desc limit 20
