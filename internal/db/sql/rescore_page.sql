-- A page has 1,000 posts, or ends early once it holds 4 MB of text.
select source, id, text, metadata, created_at, archive, lane, seq, version_at
from (
    select *, sum(octet_length(text)) over (order by source, id) - octet_length(text) as bytes_before
    from (
        select * from modpipe.stored_result r
        where {chosen} and not {done} and {whole} and (r.source, r.id) > (@source, @id)
        order by r.source, r.id limit 1000) r
) r
where bytes_before < 4000000 order by source, id
