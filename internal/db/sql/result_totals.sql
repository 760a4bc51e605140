-- Counts the results in a sample of about $1 rows, and scales the counts up to the whole table.
with size as (
    select least($1::float8 / greatest(reltuples, 1), 1) as part from pg_class where oid = 'modpipe.post'::regclass
), counts as (
    select count(*) as results, count(*) filter (where flagged) as flagged, count(problem) as incomplete,
        count(*) filter (where scored_at > now() - interval '1 hour') as recent
    from modpipe.post tablesample system ((select 100 * part from size)) where revision is not null
)
select (results / part)::bigint, (flagged / part)::bigint, (incomplete / part)::bigint, (recent / part)::bigint,
    part < 1
from counts, size
