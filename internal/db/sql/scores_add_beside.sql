insert into modpipe.past_result (
    source, id, model, revision, archive, lane, seq, version_at, text, text_hash, created_at, metadata)
select @source, id, @model, 1, true, 0, 0, '0001-01-01',
    case when g.text_hash <> p.text_hash then g.text else p.text end,
    coalesce(g.text_hash, p.text_hash), coalesce(p.created_at, g.created_at), p.metadata
from given g join modpipe.post p using (id)
where p.source = @source and p.id = any(@ids) and not p.erased and p.model is distinct from @model
on conflict do nothing
