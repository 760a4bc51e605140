-- Records the judgements that differ from their reviewer's last. Of several by one reviewer on one post and category,
-- the last counts. Returns the places, from 1, of those whose post is unknown.
with numbered as (
    select g.*, p.id is not null as known, p.text_hash as stored_hash
    from unnest(@sources::text[], @ids::text[], @categories::text[], @reviewers::text[], @labels::boolean[],
        @hashes::bigint[]) with ordinality as g (source, id, category, reviewer, label, hash, n)
    left join lateral (
        select * from modpipe.post p where (p.source, p.id) = (g.source, g.id) and model is not null limit 1) p on true
), given as (
    select distinct on (source, id, category, reviewer) source, id, category, reviewer, label, coalesce(
        hash,
        (select text_hash from modpipe.sample s
         where (s.source, s.id, s.category) = (g.source, g.id, g.category) and not replaced order by draw desc limit 1),
        stored_hash) as text_hash
    from numbered g where known order by source, id, category, reviewer, n desc
), new as (
    select * from given g where not exists (
        select from modpipe.judgement j
        where (j.source, j.id, j.category, j.reviewer) = (g.source, g.id, g.category, g.reviewer) and is_current
            and (j.label, j.text_hash) is not distinct from (g.label, g.text_hash))
), earlier as (
    update modpipe.judgement j set is_current = false from new
    where (j.source, j.id, j.category, j.reviewer) = (new.source, new.id, new.category, new.reviewer) and is_current
), added as (
    insert into modpipe.judgement (source, id, category, reviewer, judged_at, label, text_hash)
    select source, id, category, reviewer, statement_timestamp(), label, text_hash from new
)
select n from numbered where not known order by n
