-- Prunes the $7 posts after the key ($5, $6).
-- Returns the last key and the number of results removed, or no row at the end.
with step as materialized (
    select source, id from modpipe.post
    where (source, id) > ($5, $6) and ($1 = '' or source = $1)
    order by source, id limit $7
), old as materialized (
    -- A marker goes by its own age: it has to outlast any replay.
    select source, id, model, seq from modpipe.post join step using (source, id)
    where case when $3 or erased then scored_at else coalesce(created_at, scored_at) end < $2
), gone as (
    delete from modpipe.post p using old where (p.source, p.id, p.seq) = (old.source, old.id, old.seq) and not $4
    returning p.source, p.id
),
past as (delete from modpipe.past_result r using gone where (r.source, r.id) = (gone.source, gone.id)),
labels as (delete from modpipe.label l using gone where (l.source, l.id) = (gone.source, gone.id)),
judgements as (delete from modpipe.judgement j using gone where (j.source, j.id) = (gone.source, gone.id)),
canaries as (delete from modpipe.canary_post c using gone where (c.source, c.id) = (gone.source, gone.id)),
samples as (delete from modpipe.sample s using gone where (s.source, s.id) = (gone.source, gone.id))
select source, id, (select count(model) from old) from step order by source desc, id desc limit 1
