-- Returns the posts that serve the model $1, and drops those that have been edited or have lost their text.
-- A refused post keeps its slot for a day, so that an endpoint which refuses all such posts is not asked each time.
with held as materialized (
    select c.*, p.text, p.flagged from modpipe.canary_post c
    left join modpipe.post p on (p.source, p.id, p.text_hash) = (c.source, c.id, c.text_hash)
    where c.model = $1
), dropped as (
    delete from modpipe.canary_post c using held h
    where (c.source, c.id, c.model) = (h.source, h.id, h.model) and h.text is null
)
select source, id, text_hash, slot, text, flagged is true, refused_at is not null, memory from held
where text is not null and (refused_at is null or refused_at > now() - interval '1 day')
order by slot
