insert into modpipe.rescore (model, revision, sources, since, until, sample, labelled)
values ($1, $2, $3, nullif($4, '0001-01-01Z'::timestamptz), nullif($5, '0001-01-01Z'::timestamptz), $6, $7)
returning started_at
