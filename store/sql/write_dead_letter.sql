insert into modpipe.dead_letter as d (
    source, id, archive, lane, seq, version_at, created_at, position, reason, detail, key, payload, text, images, metadata)
select $1::text, nullif($2::text, ''), $3::boolean, $4::bigint, $5::bigint, $6::timestamptz, $7::timestamptz,
    $8::text, $9::text, $10::text, $11::bytea, $12::bytea, $13::text, $14::text[], nullif($15::text, '')::jsonb
where not exists (
    -- A replay brings back neither an erased post nor one that has been scored since.
    -- A stored post that fails when it is scored again has no payload, and does become a dead letter.
    select from modpipe.post p
    where p.source = $1 and p.id = $2 and (
        (p.erased or $6 <= p.erased_through)
        and not modpipe.newer($3, $4, $5, $6, $7, p.archive, p.lane, p.seq, p.version_at, p.created_at)
        or p.model is not null and (p.lane, p.seq) = ($4, $5) and $12::bytea is not null))
on conflict (source, lane, seq) do update
set (id, reason, detail, text, images, metadata, failed_at) =
    (excluded.id, excluded.reason, excluded.detail, excluded.text, excluded.images, excluded.metadata, excluded.failed_at)
where d.reason <> excluded.reason
