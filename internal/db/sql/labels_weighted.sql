-- A label that was not drawn stands for itself. The drawn ones of a stratum share the rest of its posts.
with beside as materialized (
    select drawn_at, width_bucket({score}, @strata::float8[]) as stratum, count(*) as labels
    from (select distinct drawn_at, source, category, model, revision from modpipe.sample where category = @category) d
    join modpipe.label l using (source, category), lateral (
        select * from modpipe.stored_result r
        where (r.source, r.id, r.model, r.revision) = (l.source, l.id, d.model, d.revision) limit 1) r
    where r.scored_at <= drawn_at and not exists (
        select from modpipe.sample s where (s.source, s.id, s.category) = (l.source, l.id, l.category) and not s.prior)
    group by 1, 2
), weights as materialized (
    select drawn_at, stratum, greatest(1, (round(sum(weight)) - coalesce(max(beside.labels), 0))
        / nullif(count(label) filter (where not prior), 0)) as weight
    from modpipe.sample left join modpipe.label using (source, id, category) left join beside using (drawn_at, stratum)
    where category = @category group by 1, 2
)
select {score}, l.label, case when s.prior then 1 else coalesce(w.weight, 1) end, {flag},
    coalesce(l.text_hash <> r.text_hash, false)
from modpipe.label l
left join modpipe.sample s using (source, id, category)
left join weights w using (drawn_at, stratum),
    lateral (select * from modpipe.stored_result r where r.source = l.source and r.id = l.id and {scope} limit 1) r
where l.category = @category
