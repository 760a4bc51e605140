-- Replaces posts by markers. A marker's time is never before the version that it replaces, whatever the producer's
-- clock said. erase.go ends the statement with the categories' columns.
insert into modpipe.post as p (source, id, archive, lane, seq, version_at, erased)
select $1, unnest($2::text[]), false, 0, 0, now(), true
on conflict (source, id) do update set archive = false, lane = 0, seq = 0, erased = true, scored_at = now(),
    version_at = greatest(now(), p.version_at + interval '1 microsecond', p.created_at),
    (created_at, model, revision, flagged, text_hash, problem, extra, metadata, text, chunks, worst_start, worst_end,
        images, present, flag_known, flag_true, typed, on_text, on_image, stored_since) =
    (default, default, default, default, default, default, default, default, default, default, default, default,
        default, default, default, default, default, default, default, default),
