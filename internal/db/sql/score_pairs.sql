-- Of a post's two results, one is a past one. Those have an index in the shuffled order, so the query ends early.
select {columns}
from modpipe.past_result p,
    lateral (select * from modpipe.stored_result r where r.source = p.source and r.id = p.id and {from} limit 1) older,
    lateral (select * from modpipe.stored_result r where r.source = p.source and r.id = p.id and {to} limit 1) newer
where (p.model, p.revision) in ((@from_model, @from_revision), (@to_model, @to_revision))
    -- If both are past ones, the post must come only once.
    and ((p.model, p.revision) = (@from_model, @from_revision) or older.is_current)
    and coalesce(older.text_hash = newer.text_hash, true)
order by hashtextextended(p.id, 0) limit @size
