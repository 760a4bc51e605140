insert into modpipe.checkpoint (source, fingerprint, content, path) values ($1, $2, $3, $4)
on conflict (source, fingerprint) do update set updated_at = now()
returning stored, flagged, incomplete, skipped, dead, finished, started_at
