-- Returns the places, from 1, of the labels whose post is unknown.
with given as (
    select distinct on (source, id, category) g.*, p.id is not null as known,
        coalesce(g.hash, s.text_hash, p.text_hash) as text_hash
    from unnest($1::text[], $2::text[], $3::text[], $4::boolean[], $5::bigint[])
        with ordinality as g (source, id, category, label, hash, n)
    left join (select * from modpipe.post where model is not null) p using (source, id)
    left join modpipe.sample s using (source, id, category)
    order by source, id, category, n desc
), removed as (
    delete from modpipe.label
    where (source, id, category) in (select source, id, category from given where label is null)
), saved as (
    insert into modpipe.label (source, id, category, label, text_hash)
    select source, id, category, label, text_hash from given where known and label is not null
    on conflict (source, id, category) do update
    set label = excluded.label, text_hash = excluded.text_hash, labelled_at = now()
)
select n from given where not known order by n
