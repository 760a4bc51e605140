select count(*) from unnest($1::text[], $2::text[], $3::bigint[]) as c (source, id, text_hash)
join modpipe.post p using (source, id, text_hash) where p.text is not null
