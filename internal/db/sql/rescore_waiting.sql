-- Counts the posts that were there when the subject's last random rescore began, and have no result of it: those that
-- can be scored again, with the first of them in the shuffled order, and those that cannot.
with rescore as (
    select coalesce(max(started_at), 'infinity') as began from modpipe.rescore
    where (model, revision) = (@model, @revision) and (sample > 0 or not labelled)
)
select count(*) filter (where whole), min(place) filter (where whole), count(*) filter (where not whole)
from (
    select r.text is not null and r.images = 0 and r.problem is null as whole, {shuffled} as place
    from modpipe.stored_result r
    where {scope} and (r.model, r.revision) <> (@model, @revision) and r.chunks + r.images > 0
        and not exists (
            select from modpipe.past_result p
            where (p.source, p.id, p.model, p.revision) = (r.source, r.id, @model, @revision))
        and (coalesce(r.stored_since, r.scored_at) <= (select began from rescore) or exists (
            select from modpipe.past_result p
            where (p.source, p.id) = (r.source, r.id) and p.scored_at <= (select began from rescore)))
) waiting
