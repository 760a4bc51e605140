-- Reads and locks the post ($1, $2). Its scores come from the view, which unpacks them.
select p.archive, p.lane, p.seq, p.version_at, p.created_at,
    coalesce(p.text, ''), coalesce(p.text_hash, 0), p.pieces, p.metadata, p.amendment, coalesce(p.problem, ''),
    p.chunks, p.worst_start, p.worst_end, p.images,
    coalesce(p.model, ''), coalesce(p.revision, 0), coalesce(p.flagged, false),
    r.categories, r.category_scores, r.category_applied_input_types
from modpipe.post p left join modpipe.results r on r.source = $1 and r.id = $2
where p.source = $1 and p.id = $2
for update of p
