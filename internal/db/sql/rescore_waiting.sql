-- Of the current results of others than the subject, this counts the posts that were there when the subject's last
-- random rescore began, and have no result of it: those that can be scored again, and those that cannot. The first of
-- the former in the shuffled order follows, and then the count of all the results that were looked at.
with rescore as (
    select coalesce(max(started_at), 'infinity') as began from modpipe.rescore
    where (model, revision) = (@model, @revision) and (sample > 0 or not labelled)
)
select coalesce(sum(weight) filter (where state = 'waiting'), 0),
    coalesce(sum(weight) filter (where state = 'no text'), 0),
    min(place) filter (where state = 'waiting'), coalesce(sum(weight), 0)
from (
    select r.weight, {shuffled} as place, case
        when r.chunks + r.images = 0 or own.id is not null then null
        when coalesce(r.stored_since, r.scored_at) > (select began from rescore) and not exists (
            select from modpipe.past_result p
            where (p.source, p.id) = (r.source, r.id) and p.scored_at <= (select began from rescore)) then null
        when r.text is not null and r.images = 0 and r.problem is null then 'waiting'
        else 'no text' end as state
    from ({others}) r left join modpipe.past_result own
        on (own.source, own.id, own.model, own.revision) = (r.source, r.id, @model, @revision)
) results
