-- The arrays are in the order of encodePost.
insert into modpipe.post as p (
    source, id, archive, lane, seq, version_at, created_at, erased, model, revision, flagged, text_hash,
    chunks, worst_start, worst_end, images, present, flag_known, flag_true, typed, on_text, on_image,
    problem, extra, metadata, text,
    harassment, harassment_threatening, hate, hate_threatening, illicit, illicit_violent,
    self_harm, self_harm_instructions, self_harm_intent, sexual, sexual_minors, violence, violence_graphic)
select
    unnest($1::text[]), unnest($2::text[]), unnest($3::boolean[]), unnest($4::bigint[]), unnest($5::bigint[]),
    unnest($6::timestamptz[]), unnest($7::timestamptz[]), unnest($8::boolean[]),
    unnest($9::text[]), unnest($10::int[]), unnest($11::boolean[]), unnest($12::bigint[]),
    unnest($13::int[]), unnest($14::int[]), unnest($15::int[]), unnest($16::int[]),
    unnest($17::smallint[]), unnest($18::smallint[]), unnest($19::smallint[]),
    unnest($20::smallint[]), unnest($21::smallint[]), unnest($22::smallint[]),
    unnest($23::text[]), unnest($24::jsonb[]), unnest($25::jsonb[]),
    unnest($26::text[]),
    unnest($27::float8[]), unnest($28::float8[]), unnest($29::float8[]),
    unnest($30::float8[]), unnest($31::float8[]), unnest($32::float8[]),
    unnest($33::float8[]), unnest($34::float8[]), unnest($35::float8[]),
    unnest($36::float8[]), unnest($37::float8[]), unnest($38::float8[]),
    unnest($39::float8[])
on conflict (source, id) do update set (
    archive, lane, seq, version_at, created_at, erased_through, scored_at, erased, model, revision, flagged, text_hash,
    chunks, worst_start, worst_end, images, present, flag_known, flag_true, typed, on_text, on_image,
    problem, extra, metadata, text,
    harassment, harassment_threatening, hate, hate_threatening, illicit, illicit_violent,
    self_harm, self_harm_instructions, self_harm_intent, sexual, sexual_minors, violence, violence_graphic
) = (
    excluded.archive, excluded.lane, excluded.seq, excluded.version_at,
    case when excluded.erased then greatest(excluded.created_at, p.created_at) else excluded.created_at end,
    case when p.erased then p.version_at else p.erased_through end, excluded.scored_at,
    excluded.erased, excluded.model, excluded.revision, excluded.flagged, excluded.text_hash,
    excluded.chunks, excluded.worst_start, excluded.worst_end, excluded.images,
    excluded.present, excluded.flag_known, excluded.flag_true, excluded.typed, excluded.on_text, excluded.on_image,
    excluded.problem, excluded.extra, excluded.metadata, excluded.text,
    excluded.harassment, excluded.harassment_threatening, excluded.hate, excluded.hate_threatening,
    excluded.illicit, excluded.illicit_violent, excluded.self_harm, excluded.self_harm_instructions,
    excluded.self_harm_intent, excluded.sexual, excluded.sexual_minors, excluded.violence, excluded.violence_graphic)
where case
    -- The same record again changes the row only if it has more to say.
    when (excluded.lane, excluded.seq, excluded.version_at) = (p.lane, p.seq, p.version_at) then
        excluded.model is not null and not p.erased and (
            p.model is distinct from excluded.model or excluded.revision > p.revision
            or p.problem is not null and excluded.problem is null)
    -- An archive's times can lie in the future, as local ones read as UTC do, and must not save it from a tombstone.
    when excluded.erased and p.archive then true
    else modpipe.newer(excluded.archive, excluded.lane, excluded.seq, excluded.version_at, excluded.created_at,
                       p.archive, p.lane, p.seq, p.version_at, p.created_at)
end
