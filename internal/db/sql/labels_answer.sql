-- Labels answer a sample if nine in ten of them are of its posts, and of several such samples the smallest. Labels
-- that merely overlap a sample were chosen in another way, as appeals are. So were ten or more that keep to its light
-- strata, where a sample can hold every post.
with given as (
    select distinct * from unnest(@sources::text[], @ids::text[], @categories::text[]) as g (source, id, category)
), overlap as (
    select category, draw, count(*) as shared, avg(weight) as weight
    from given join modpipe.sample s using (source, id, category) group by 1, 2
), answered as (
    select distinct on (category) category, draw
    from overlap o
    join (select category, count(*) as labels from given group by 1) totals using (category),
        lateral (select count(*) as size, avg(weight) as weight from modpipe.sample s where s.draw = o.draw) whole
    where shared >= 0.9 * labels and (shared < 10 or o.weight >= 0.5 * whole.weight)
    order by category, shared desc, size, draw desc
)
update modpipe.sample s set answered = true
from given join answered using (category)
where (s.source, s.id, s.category, s.draw) = (given.source, given.id, given.category, answered.draw)
    and not exists (
        select from modpipe.judgement j
        where (j.source, j.id, j.category) = (s.source, s.id, s.category) and judged_at < now())
