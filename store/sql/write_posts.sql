-- Stores posts, each unless a newer version is there. Every argument is an array with one element for each post.
insert into modpipe.post as p (
    source, id, archive, lane, seq, version_at, created_at, erased, model, revision, flagged, text_hash,
    chunks, worst_start, worst_end, images, present, flag_known, flag_true, typed, on_text, on_image,
    problem, extra, metadata, text, image_urls, pieces,
    harassment, harassment_threatening, hate, hate_threatening, illicit, illicit_violent,
    self_harm, self_harm_instructions, self_harm_intent, sexual, sexual_minors, violence, violence_graphic)
select
    unnest(@source::text[]), unnest(@id::text[]), unnest(@archive::boolean[]), unnest(@lane::bigint[]),
    unnest(@seq::bigint[]), unnest(@version_at::timestamptz[]), unnest(@created_at::timestamptz[]),
    unnest(@erased::boolean[]), unnest(@model::text[]), unnest(@revision::int[]), unnest(@flagged::boolean[]),
    unnest(@text_hash::bigint[]), unnest(@chunks::int[]), unnest(@worst_start::int[]), unnest(@worst_end::int[]),
    unnest(@images::int[]), unnest(@present::smallint[]), unnest(@flag_known::smallint[]),
    unnest(@flag_true::smallint[]), unnest(@typed::smallint[]), unnest(@on_text::smallint[]),
    unnest(@on_image::smallint[]), unnest(@problem::text[]), unnest(@extra::text[])::jsonb,
    unnest(@metadata::text[])::jsonb, unnest(@text::text[]), unnest(@image_urls::text[])::jsonb,
    unnest(@pieces::bytea[]), unnest(@harassment::float8[]),
    unnest(@harassment_threatening::float8[]), unnest(@hate::float8[]), unnest(@hate_threatening::float8[]),
    unnest(@illicit::float8[]), unnest(@illicit_violent::float8[]), unnest(@self_harm::float8[]),
    unnest(@self_harm_instructions::float8[]), unnest(@self_harm_intent::float8[]), unnest(@sexual::float8[]),
    unnest(@sexual_minors::float8[]), unnest(@violence::float8[]), unnest(@violence_graphic::float8[])
on conflict (source, id) do update set (
    archive, lane, seq, version_at, created_at, erased_through, scored_at, erased, model, revision, flagged, text_hash,
    chunks, worst_start, worst_end, images, present, flag_known, flag_true, typed, on_text, on_image,
    problem, extra, metadata, text, image_urls, pieces,
    harassment, harassment_threatening, hate, hate_threatening, illicit, illicit_violent,
    self_harm, self_harm_instructions, self_harm_intent, sexual, sexual_minors, violence, violence_graphic,
    stored_since
) = (
    excluded.archive, excluded.lane, excluded.seq, excluded.version_at,
    case when excluded.erased then greatest(excluded.created_at, p.created_at) else excluded.created_at end,
    case when p.erased then p.version_at else p.erased_through end, excluded.scored_at,
    excluded.erased, excluded.model, excluded.revision, excluded.flagged, excluded.text_hash,
    excluded.chunks, excluded.worst_start, excluded.worst_end, excluded.images,
    excluded.present, excluded.flag_known, excluded.flag_true, excluded.typed, excluded.on_text, excluded.on_image,
    excluded.problem, excluded.extra, excluded.metadata, excluded.text, excluded.image_urls, excluded.pieces,
    excluded.harassment, excluded.harassment_threatening, excluded.hate, excluded.hate_threatening,
    excluded.illicit, excluded.illicit_violent, excluded.self_harm, excluded.self_harm_instructions,
    excluded.self_harm_intent, excluded.sexual, excluded.sexual_minors, excluded.violence, excluded.violence_graphic,
    case when (excluded.text_hash, excluded.model, excluded.revision) = (p.text_hash, p.model, p.revision)
        then coalesce(p.stored_since, p.scored_at) end)
where case
    -- So far the post has had only partial records.
    when p.seq = -1 and p.amendment is not null then true
    -- The same record again changes the row only if it has more to say.
    when (excluded.lane, excluded.seq, excluded.version_at) = (p.lane, p.seq, p.version_at) then
        excluded.model is not null and not p.erased and (
            p.model is distinct from excluded.model or excluded.revision > p.revision
            or coalesce((p.amendment -> 'alone')::boolean,
                p.problem is not null and (excluded.problem is null or excluded.flagged and p.flagged is not true)))
    -- An archive's times can lie in the future, as local ones read as UTC do, and must not save it from a tombstone.
    when excluded.erased and p.archive then true
    else modpipe.newer(excluded.archive, excluded.lane, excluded.seq, excluded.version_at, excluded.created_at,
                       p.archive, p.lane, p.seq, p.version_at, p.created_at)
end
