-- The columns are in the order of encodePost.
copy modpipe.post (
    source, id, archive, lane, seq, version_at, created_at, erased, model, revision, flagged, text_hash,
    chunks, worst_start, worst_end, images, present, flag_known, flag_true, typed, on_text, on_image,
    problem, extra, metadata, text,
    harassment, harassment_threatening, hate, hate_threatening, illicit, illicit_violent,
    self_harm, self_harm_instructions, self_harm_intent, sexual, sexual_minors, violence, violence_graphic)
from stdin (format binary)
