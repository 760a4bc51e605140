-- Deletes up to $2 of the oldest cache entries beyond the newest $1. The count is spared while the table is too small
-- to hold that many.
delete from modpipe.cache where ctid = any(array(
    select ctid from modpipe.cache order by stored_at limit case
        when pg_relation_size('modpipe.cache') / 64 <= $1::bigint then 0
        when not pg_try_advisory_xact_lock(hashtextextended('modpipe cache', 0)) then 0
        else least($2::bigint, greatest((select count(*) from modpipe.cache) - $1, 0)) end))
