-- Returns how many of the ids $2 are stored, how many dead letters they have, and the ids that have neither.
select count(*) filter (where stored), coalesce(sum(dead), 0),
    coalesce(array_agg(id) filter (where not stored and dead = 0), '{}')
from (
    select id,
        exists (select from modpipe.post p where source = $1 and p.id = i.id and not erased) as stored,
        (select count(*) from modpipe.dead_letter d where source = $1 and d.id = i.id) as dead
    from unnest($2::text[]) as i (id)
) found
