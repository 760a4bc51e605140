-- Labels, samples and policies.

-- A label counts only for results whose text_hash is its own. Null means that the text was never seen.
create table modpipe.label (
    source      text collate "C" not null,
    id          text collate "C" not null,
    category    text not null,
    label       boolean not null,
    text_hash   bigint,
    labelled_at timestamptz not null default now(),
    primary key (source, id, category)
);

-- A post drawn for labelling stands for weight posts of its stratum.
create table modpipe.sample (
    source    text collate "C" not null,
    id        text collate "C" not null,
    category  text not null,
    text_hash bigint,
    drawn_at  timestamptz not null,
    -- Whose scores the strata are of.
    model     text collate "C" not null,
    revision  int not null,
    stratum   int not null,
    weight    float8 not null,
    -- Set if it had a label before it was drawn. That label was not chosen at random, so it stands for itself.
    prior     boolean not null,
    primary key (source, id, category)
);

-- thresholds is {"category": {"review": 0.4, "block": 0.9}}, either key optional.
create table modpipe.policy (
    name       text not null,
    version    int not null,
    model      text not null,
    revision   int not null,
    thresholds jsonb not null,
    note       text not null,
    created_at timestamptz not null default now(),
    primary key (name, version)
);

create function modpipe.refuse_policy_change() returns trigger language plpgsql as $$
begin
    raise exception 'policy versions are immutable' using hint = 'Save a new version with: modpipe policy save';
end $$;

create trigger immutable before update or delete on modpipe.policy
    for each row execute function modpipe.refuse_policy_change();

create view modpipe.policies as
select name, version, model, revision, thresholds, note, created_at from modpipe.policy;

create view modpipe.labels as
select l.source, l.id, l.category, l.label, case when not s.prior then s.weight else 1 end as weight, l.labelled_at,
    coalesce(l.text_hash <> p.text_hash, false) as outdated
from modpipe.label l
left join modpipe.sample s using (source, id, category)
left join modpipe.post p using (source, id);

-- Returns block, review, allow, or unscored where allow would rest on a score that is missing.
create function modpipe.policy_action(
    policy text, category_scores jsonb, incomplete boolean default false, version int default null
) returns text language plpgsql stable parallel safe security definer set search_path = pg_catalog, pg_temp as $$
declare
    rules jsonb;
begin
    select p.thresholds into rules from modpipe.policy p
    where p.name = policy and (policy_action.version is null or p.version = policy_action.version)
    order by p.version desc limit 1;
    if rules is null then
        raise exception 'no such policy or version: %', policy using hint = 'See modpipe.policies.';
    end if;
    return (
        select case
            when bool_or(score >= (value ->> 'block')::float8) then 'block'
            when bool_or(score >= (value ->> 'review')::float8) then 'review'
            when incomplete or bool_or(score is null) then 'unscored'
            else 'allow' end
        from jsonb_each(rules), lateral (select (category_scores ->> key)::float8 as score) s);
end $$;
