with plan as (
    select n::int - 1 as stratum, size, take
    from unnest(@sizes::bigint[], @takes::bigint[]) with ordinality as p (size, take, n)
), ranked as (
    select r.source, r.id, r.model, r.revision, r.text_hash, r.text, stratum, size, take,
        row_number() over (partition by stratum order by {shuffled}, r.source) as n
    from modpipe.stored_result r join plan on stratum = width_bucket({score}, @strata::float8[])
    -- The condition on the hash spares the sort all but a few times the posts that are needed.
    where {scope} and ({shuffled} / 2^64 + 0.5) * size <= 2 * take + 200
), chosen as (
    select *, size::float8 / count(*) over (partition by stratum) as weight from ranked where n <= take
), saved as (
    insert into modpipe.sample (source, id, category, text_hash, drawn_at, model, revision, stratum, weight, prior)
    select source, id, @category, text_hash, now(), model, revision, stratum, weight,
        exists (select from modpipe.label l where (l.source, l.id, l.category) = (chosen.source, chosen.id, @category))
    from chosen
    on conflict (source, id, category) do update set (text_hash, drawn_at, model, revision, stratum, weight) =
        (excluded.text_hash, excluded.drawn_at, excluded.model, excluded.revision, excluded.stratum, excluded.weight)
)
select source, id, @category::text, null::boolean, weight, coalesce(text, '')
from chosen order by hashtextextended(id, 1)
