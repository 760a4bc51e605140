-- Makes each label the majority of its current judgements. Those of the post's present text go first, and else those
-- of the text that was judged last. Returns how many labels flipped, how many are tied, and how many of the given
-- reviewers' judgements are in the minority.
with votes as (
    select g.*, v.*, (
        select label from modpipe.label l where (l.source, l.id, l.category) = (g.source, g.id, g.category)) as before
    from (
        select source, id, category, array_agg(reviewer) as reviewers
        from unnest(@sources::text[], @ids::text[], @categories::text[], @reviewers::text[])
            as g (source, id, category, reviewer)
        group by 1, 2, 3
    ) g left join lateral (
        select text_hash, max(judged_at) as judged_at, sum(case when label then 1 else -1 end) as lead,
            count(*) filter (where label and reviewer = any(g.reviewers)) as given_yes,
            count(*) filter (where not label and reviewer = any(g.reviewers)) as given_no
        from modpipe.judgement j
        where (j.source, j.id, j.category) = (g.source, g.id, g.category) and is_current and label is not null
        group by text_hash
        order by text_hash is distinct from (
            select text_hash from modpipe.post p where (p.source, p.id) = (g.source, g.id)), 2 desc
        limit 1
    ) v on true
), removed as (
    delete from modpipe.label l using votes v
    where (l.source, l.id, l.category) = (v.source, v.id, v.category) and coalesce(lead, 0) = 0
), saved as (
    insert into modpipe.label (source, id, category, label, text_hash, labelled_at)
    select source, id, category, lead > 0, text_hash, judged_at from votes where lead <> 0
    on conflict (source, id, category) do update
    set label = excluded.label, text_hash = excluded.text_hash, labelled_at = excluded.labelled_at
)
select count(*) filter (where lead <> 0 and before <> (lead > 0)), count(*) filter (where lead = 0),
    coalesce(sum(case when lead > 0 then given_no when lead < 0 then given_yes end), 0)::bigint
from votes
