-- Gives no row unless the summaries are ready.
select coalesce(sum(posts) filter (where own), 0)::bigint,
    coalesce(sum(posts) filter (where not own and is_current), 0)::bigint,
    coalesce(sum(posts) filter (where not own and not is_current), 0)::bigint,
    exists (select from modpipe.rescore where (model, revision) = (@model, @revision))
from (
    select posts, is_current, (model, revision) = (@model, @revision) as own from modpipe.counted_result
    where coalesce(cardinality(@sources::text[]), 0) = 0 or source = any(@sources)) counts
having (select ready from modpipe.summary_state)
