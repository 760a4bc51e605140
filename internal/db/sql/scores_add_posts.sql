-- The version is the lowest there is, so that any scoring of the post replaces it as the current result.
insert into modpipe.post (source, id, model, revision, archive, lane, seq, version_at, text, text_hash, created_at)
select @source, id, @model, 1, true, 0, 0, '0001-01-01', text, text_hash, created_at from given
on conflict do nothing
