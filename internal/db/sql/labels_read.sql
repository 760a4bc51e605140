select l.label, {score}, {flag}, coalesce(l.text_hash <> r.text_hash, false), array[{strata}]::int[],
    coalesce(s.drawn, '{}'), coalesce(s.answered, '{}'), coalesce(s.blind, false), (
        select coalesce(min(judged_at), l.labelled_at) from modpipe.judgement j
        where (j.source, j.id, j.category) = (l.source, l.id, l.category)
    ), hashtextextended(l.id, 2) / 2^64 + 0.5
from modpipe.label l,
    lateral (select * from modpipe.stored_result r where r.source = l.source and r.id = l.id and {scope} limit 1) r,
    lateral (
        select array_agg(draw) as drawn, array_agg(draw) filter (where answered) as answered, bool_or(not prior) as blind
        from modpipe.sample s where (s.source, s.id, s.category) = (l.source, l.id, l.category) and caught is null) s
where l.category = @category
