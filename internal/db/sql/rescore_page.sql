-- A page has 1,000 posts, or ends early once it holds 4 MB of text and URLs.
select source, id, coalesce(text, ''), image_urls, coalesce(text_hash, 0), metadata, created_at, archive, lane, seq, version_at
from (
    select *, sum(bytes) over (order by source, id) - bytes as bytes_before
    from (
        select *, coalesce(octet_length(text), 0) + coalesce(octet_length(image_urls::text), 0) as bytes
        from modpipe.stored_result r
        where {chosen} and not {done} and {whole} and (r.source, r.id) > (@source, @id)
        order by r.source, r.id limit 1000) r
) r
where bytes_before < 4000000 order by source, id
