-- Of a post's two results, one is a past one. Starting from those spares a join of all results with all.
select {columns}
from (
    select distinct {shuffled} as place, source, id from modpipe.past_result r
    where (model, revision) in ((@from_model, @from_revision), (@to_model, @to_revision)) order by 1 offset 0
) p,
    lateral (select * from modpipe.stored_result r where r.source = p.source and r.id = p.id and {from} limit 1) older,
    lateral (select * from modpipe.stored_result r where r.source = p.source and r.id = p.id and {to} limit 1) newer
where coalesce(older.text_hash = newer.text_hash, true) limit @size
