-- Takes from each stratum the posts that come first in a random order, and records each once for every category.
with plan as (
    select n::int - 1 as stratum, size, take
    from unnest(@sizes::bigint[], @takes::bigint[]) with ordinality as p (size, take, n)
), ranked as (
    select r.source, r.id, r.model, r.revision, r.text_hash, r.text, {caught} as caught, stratum, size, take,
        row_number() over (partition by stratum order by {order}, r.source) as n
    from modpipe.stored_result r join plan on stratum = {stratum}
    -- The condition on the hash spares the sort all but a few times the posts that are needed.
    where {scope} and ({order} / 2^64 + 0.5) * size <= 2 * take + 200
), chosen as (
    select r.*, category, caught[place] as caught_here
    from (select *, size::float8 / count(*) over (partition by stratum) as weight from ranked where n <= take) r,
        unnest(@categories::text[]) with ordinality as c (category, place)
), saved as (
    insert into modpipe.sample (
        source, id, category, text_hash, drawn_at, model, revision, stratum, weight, draw, caught, prior)
    select source, id, category, text_hash, now(), model, revision, stratum, weight, @draw, caught_here,
        -- A post that an earlier sample drew unlabelled was labelled for that reason, and not by someone's choice.
        exists (select from modpipe.label l where (l.source, l.id, l.category) = (c.source, c.id, c.category))
        and not exists (
            select from modpipe.sample s
            where (s.source, s.id, s.category) = (c.source, c.id, c.category) and not prior and s.caught is null)
    from chosen c
)
select source, id, category, null::boolean, weight, coalesce(text, '')
from chosen order by hashtextextended(id, 1), source, category
