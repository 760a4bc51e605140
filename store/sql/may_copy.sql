-- Whether a COPY of the posts with the source $1 and the ids $2 would be accepted.
-- The limit makes the planner look up each key in the index, whatever its statistics say.
select not row_security_active('modpipe.post') and not exists (
    select from unnest($2::text[]) as k (id),
        lateral (select from modpipe.post p where p.source = $1 and p.id = k.id limit 1) stored)
