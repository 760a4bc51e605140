insert into modpipe.cache (key_high, key_low, stored_at, expires_at, result)
select unnest(@key_high::bigint[]), unnest(@key_low::bigint[]), @stored_at::timestamptz, @expires_at::timestamptz,
    unnest(@result::bytea[])
