-- Returns the samples of a category, or the audits of a policy, the newest first, with how far each is labelled.
select d.id, d.drawn_at, d.sources, d.model, d.revision, d.since, d.until, d.first_scored, d.posts,
    coalesce(d.policy_version, 0), coalesce(answers, '{}'), later, earlier, missing
from modpipe.draw d, lateral (
    select array_agg(judged_at order by judged_at) filter (where labelled and answered) as answers,
        count(*) filter (where labelled and not answered and judged_at >= d.drawn_at) as later,
        count(*) filter (where labelled and not answered and judged_at < d.drawn_at) as earlier,
        count(*) filter (where not labelled) as missing
    from (
        select s.answered, l.label is not null and coalesce(l.text_hash = s.text_hash, true) as labelled, (
            select coalesce(min(judged_at), l.labelled_at) from modpipe.judgement j
            where (j.source, j.id, j.category) = (s.source, s.id, s.category)) as judged_at
        from modpipe.sample s left join modpipe.label l using (source, id, category) where s.draw = d.id) members
) progress
where d.category = @category or d.policy = @policy
order by d.id desc
