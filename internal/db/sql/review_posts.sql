-- The posts are chosen first, so that the costly columns are built only for them.
select r.source, r.id, r.model, r.revision, {time}, r.flagged, h.incomplete, h.category_scores, h.categories,
    {passage}, r.chunks, r.images, r.text_hash,
    (select label from modpipe.label l
     where (l.source, l.id, l.category) = (r.source, r.id, @category) and coalesce(l.text_hash = r.text_hash, true)),
    (select label from modpipe.judgement j
     where (j.source, j.id, j.category, j.reviewer) = (r.source, r.id, @category, @reviewer) and j.is_current
        and coalesce(j.text_hash = r.text_hash, true))
from (
    select *, row_number() over () as place
    from (select source, id, model, revision from {results} r where {choice}) k
) k, lateral (
    select * from modpipe.stored_result r
    where (r.source, r.id, r.model, r.revision) = (k.source, k.id, k.model, k.revision) limit 1
) r, lateral (
    select * from modpipe.result_history h
    where (h.source, h.id, h.model, h.revision) = (r.source, r.id, r.model, r.revision) limit 1
) h
order by k.place
