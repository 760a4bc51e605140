-- $10 is the number of finished rows, which may only grow.
update modpipe.checkpoint
set (stored, flagged, incomplete, skipped, dead, progress, finished, running, updated_at) =
    ($3, $4, $5, $6, $7, $8, finished or $9, $11, now())
where source = $1 and fingerprint = $2 and stored + skipped + dead <= $10
