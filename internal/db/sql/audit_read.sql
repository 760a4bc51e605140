select s.stratum, s.weight, array_agg(s.category order by s.category), array_agg(s.caught order by s.category),
    array_agg(case when coalesce(l.text_hash = s.text_hash, true) then l.label end order by s.category),
    bool_or(s.answered), (
        select coalesce(min(judged_at), now()) from modpipe.judgement j where (j.source, j.id) = (s.source, s.id)
    ), hashtextextended(s.id, 2) / 2^64 + 0.5, (
        select coalesce(metadata ->> @field::text, metadata #>> @path::text[]) from modpipe.post p
        where (p.source, p.id) = (s.source, s.id))
from modpipe.sample s left join modpipe.label l using (source, id, category)
where s.draw = @draw
group by s.source, s.id, s.stratum, s.weight
