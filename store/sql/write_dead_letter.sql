insert into modpipe.dead_letter as d (
    source, id, archive, lane, seq, version_at, created_at, position,
    reason, detail, key, payload, text, images, metadata, partial)
select @source::text, nullif(@id::text, ''), @archive::boolean, @lane::bigint, @seq::bigint,
    @version_at::timestamptz, @created_at::timestamptz, @position::text, @reason::text, @detail::text,
    @key::bytea, @payload::bytea, @text::text, @images::text[], nullif(@metadata::text, '')::jsonb,
    @partial::boolean
where not exists (
    -- A replay brings back neither an erased post nor one that has been scored since.
    -- A stored post that fails when it is scored again has no payload, and does become a dead letter.
    select from modpipe.post p
    where p.source = @source and p.id = @id and (
        (p.erased or @version_at <= p.erased_through)
        and not modpipe.newer(@archive, @lane, @seq, @version_at, @created_at,
                              p.archive, p.lane, p.seq, p.version_at, p.created_at)
        or p.model is not null and (p.lane, p.seq) = (@lane, @seq) and @payload::bytea is not null))
on conflict (source, lane, seq) do update
set (id, reason, detail, text, images, metadata, partial, failed_at) =
    (excluded.id, excluded.reason, excluded.detail,
     excluded.text, excluded.images, excluded.metadata, excluded.partial, excluded.failed_at)
where d.reason <> excluded.reason
