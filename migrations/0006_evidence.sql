-- What a figure rests on: the posts that each sample was drawn from, each reviewer's judgements, and the rescores.

-- When a result's text was first stored under its model and revision, if that was before scored_at. A sample speaks
-- for the results that were there when it was drawn, and a backfill that is run again must not make them look new.
alter table modpipe.post add column stored_since timestamptz;
alter table modpipe.past_result add column stored_since timestamptz;
create or replace view modpipe.stored_result as
select * from (
    select true as is_current, ctid as address, * from modpipe.post
    union all
    select false, ctid, * from modpipe.past_result
) r where revision is not null;

-- One row a sample. It has a category, or it is the audit of a policy's version.
create table modpipe.draw (
    id             int generated always as identity primary key,
    drawn_at       timestamptz not null default now(),
    category       text,
    policy         text,
    policy_version int,
    -- The scope that it was drawn from. No sources means all, and no model means the current results.
    sources        text[],
    model          text collate "C" not null,
    revision       int not null,
    since          timestamptz,
    until          timestamptz,
    -- Set if the scope left out the posts that were scored again.
    first_scored   boolean not null default false,
    posts          bigint not null
);

alter table modpipe.sample
    add column draw int,
    -- Set once a later sample has taken the place of this one. Its labels still count.
    add column replaced boolean not null default false,
    -- Set if the post's first judgement came in answer to this sample, rather than by someone's choice of the post.
    add column answered boolean not null default false,
    -- In an audit, whether the policy's threshold for the category caught the post. Null in other samples.
    add column caught boolean;

-- Earlier samples did not record their scopes. Each is taken to be of all posts, or of its own posts' sources, or of
-- those sources over its own posts' times: the widest that had no more posts than its weights add up to.
insert into modpipe.draw (drawn_at, category, model, revision, posts, sources, since, until)
select drawn_at, category, model, revision, posts,
    case when stored.everywhere > posts then sources end,
    case when stored.in_sources > posts then first end,
    case when stored.in_sources > posts then last + interval '1 microsecond' end
from (
    select drawn_at, category, s.model, s.revision, round(sum(weight)) as posts,
        array_agg(distinct source) as sources,
        min(coalesce(r.created_at, r.scored_at)) as first, max(coalesce(r.created_at, r.scored_at)) as last
    from modpipe.sample s left join modpipe.stored_result r using (source, id, model, revision)
    group by 1, 2, 3, 4
) d, lateral (
    select count(*) as everywhere, count(*) filter (where source = any(d.sources)) as in_sources
    from modpipe.stored_result r where (r.model, r.revision) = (d.model, d.revision) and r.scored_at <= d.drawn_at
) stored
order by drawn_at;

update modpipe.sample s set draw = d.id, answered = not prior and exists (
    select from modpipe.label l where (l.source, l.id, l.category) = (s.source, s.id, s.category))
from modpipe.draw d where (d.drawn_at, d.category, d.model, d.revision) = (s.drawn_at, s.category, s.model, s.revision);
alter table modpipe.sample drop constraint sample_pkey, add primary key (source, id, category, draw);
create index on modpipe.sample (draw);

-- Every judgement ever made. The table label holds the majority of the current ones, and no row for a tie.
create table modpipe.judgement (
    source     text collate "C" not null,
    id         text collate "C" not null,
    category   text not null,
    -- Empty for the judgements that name nobody, which count as those of one reviewer.
    reviewer   text not null,
    judged_at  timestamptz not null,
    -- Null withdraws the reviewer's judgement.
    label      boolean,
    text_hash  bigint,
    -- Set on each reviewer's latest judgement.
    is_current boolean not null default true,
    primary key (source, id, category, reviewer, judged_at)
);
insert into modpipe.judgement (source, id, category, reviewer, judged_at, label, text_hash)
select source, id, category, '', labelled_at, label, text_hash from modpipe.label;

-- One row for each run of rescore: how it chose its posts. A sample of 0 without labelled is all posts.
create table modpipe.rescore (
    started_at timestamptz not null default now(),
    model      text collate "C" not null,
    revision   int not null,
    sources    text[],
    since      timestamptz,
    until      timestamptz,
    sample     int not null,
    labelled   boolean not null
);
alter table modpipe.rescore replica identity full;

create view modpipe.samples as
select s.source, s.id, s.category, s.draw as sample, s.drawn_at, d.policy, d.policy_version, s.stratum, s.weight
from modpipe.sample s join modpipe.draw d on d.id = s.draw
where not s.replaced or d.policy is not null;

create or replace view modpipe.labels as
select l.source, l.id, l.category, l.label, case when not s.prior then s.weight else 1 end as weight, l.labelled_at,
    coalesce(l.text_hash <> p.text_hash, false) as outdated,
    (select case when bool_or(caught is null) then 'sample' when count(*) > 0 then 'audit' else 'hand' end
     from modpipe.sample a where (a.source, a.id, a.category) = (l.source, l.id, l.category) and answered) as chosen
from modpipe.label l
left join (select * from modpipe.sample where not replaced and caught is null) s using (source, id, category)
left join modpipe.post p using (source, id);

create view modpipe.judgements as
select j.source, j.id, j.category, nullif(j.reviewer, '') as reviewer, j.label, j.judged_at, j.is_current,
    coalesce(j.text_hash <> p.text_hash, false) as outdated
from modpipe.judgement j left join modpipe.post p using (source, id);

-- Gives a new table or view the rights that others have on an old one, so that their commands keep working.
create procedure modpipe.copy_grants(old regclass, new regclass) language plpgsql as $$
declare
    granted record;
begin
    for granted in
        select privilege_type, case when grantee = 0 then 'public' else grantee::regrole::text end as grantee
        from pg_class, aclexplode(relacl) where oid = old
    loop
        execute format('grant %s on %s to %s', granted.privilege_type, new, granted.grantee);
    end loop;
end $$;
call modpipe.copy_grants('modpipe.sample', 'modpipe.draw');
call modpipe.copy_grants('modpipe.label', 'modpipe.judgement');
call modpipe.copy_grants('modpipe.post', 'modpipe.rescore');
call modpipe.copy_grants('modpipe.labels', 'modpipe.samples');
call modpipe.copy_grants('modpipe.labels', 'modpipe.judgements');
