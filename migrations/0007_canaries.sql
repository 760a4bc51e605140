-- What the canaries remember between checks. The table canary_baseline is still written, for older workers.

-- One row for each model's name, whichever endpoints serve it.
create table modpipe.canary_state (
    model          text collate "C" primary key,
    revision       int not null,
    -- Counts the writes, so that of two checks at the same time only one is kept.
    version        bigint not null,
    -- The fixed texts' scores, and the counts of the last checks.
    memory         jsonb not null,
    -- Set while two models answer under the name.
    rollout_since  timestamptz,
    -- When the last rollout ended. Scores from before then may be either model's.
    rollout_ended  timestamptz
);

-- The stored posts that serve as canaries. Their texts stay in the table post alone.
create table modpipe.canary_post (
    model      text collate "C" not null,
    source     text collate "C" not null,
    id         text collate "C" not null,
    text_hash  bigint not null,
    -- The category or the range of scores that the post stands for.
    slot       text not null,
    memory     jsonb not null,
    -- Set once the endpoint has failed on the post, which is then not sent again.
    refused_at timestamptz,
    primary key (source, id, model)
);

call modpipe.copy_grants('modpipe.canary_baseline', 'modpipe.canary_state');
call modpipe.copy_grants('modpipe.post', 'modpipe.canary_post');

-- A worker that could add baselines can keep the state, which it also has to update.
do $$
declare
    writer text;
begin
    for writer in
        select grantee::regrole::text from pg_class, aclexplode(relacl)
        where oid = 'modpipe.canary_baseline'::regclass and privilege_type = 'INSERT' and grantee <> 0
    loop
        execute format(
            'grant select, insert, update, delete on modpipe.canary_state, modpipe.canary_post to %s', writer);
    end loop;
end $$;

create or replace function modpipe.forget(sources text[], ids text[]) returns void language plpgsql as $$
begin
    with gone as materialized (
        select source, id from modpipe.post
        where erased and (source, id) in (select * from unnest(sources, ids))
    ), past as (delete from modpipe.past_result r using gone where (r.source, r.id) = (gone.source, gone.id)),
    labels as (delete from modpipe.label l using gone where (l.source, l.id) = (gone.source, gone.id)),
    judgements as (delete from modpipe.judgement j using gone where (j.source, j.id) = (gone.source, gone.id)),
    canaries as (delete from modpipe.canary_post c using gone where (c.source, c.id) = (gone.source, gone.id)),
    samples as (delete from modpipe.sample s using gone where (s.source, s.id) = (gone.source, gone.id))
    delete from modpipe.dead_letter d using gone where (d.source, d.id) = (gone.source, gone.id);
end $$;
