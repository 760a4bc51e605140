-- Results, dead letters and the cache. Users read the views; the tables may change.

-- One row a post: its current result. A row without a model is a marker for a version that is
-- blank, dead or erased. It keeps a late or replayed older version from coming back.
-- Postgres reads a row from the left, so what reports scan comes first.
create table modpipe.post (
    created_at             timestamptz,
    scored_at              timestamptz not null default now(),
    revision               int,
    -- Bit sets over known_categories(), the first category in the lowest bit.
    flag_known             smallint not null default 0,
    flag_true              smallint not null default 0,
    flagged                boolean,
    model                  text collate "C",
    -- Why an image is missing from the result.
    problem                text,
    -- Categories without a column: {"flags": {}, "scores": {}, "types": {}}.
    extra                  jsonb,
    source                 text collate "C" not null,
    id                     text collate "C" not null,
    harassment             float8,
    harassment_threatening float8,
    hate                   float8,
    hate_threatening       float8,
    illicit                float8,
    illicit_violent        float8,
    self_harm              float8,
    self_harm_instructions float8,
    self_harm_intent       float8,
    sexual                 float8,
    sexual_minors          float8,
    violence               float8,
    violence_graphic       float8,
    text_hash              bigint,
    lane                   bigint not null,
    seq                    bigint not null,
    version_at             timestamptz not null,
    -- The version at which the post was last erased, once it has been posted again.
    erased_through         timestamptz,
    chunks                 int not null default 0,
    worst_start            int not null default 0,
    worst_end              int not null default 0,
    images                 int not null default 0,
    -- More bit sets: which categories the reply had, and their applied input types.
    present                smallint not null default 0,
    typed                  smallint not null default 0,
    on_text                smallint not null default 0,
    on_image               smallint not null default 0,
    archive                boolean not null,
    erased                 boolean not null default false,
    metadata               jsonb,
    text                   text,
    primary key (source, id)
);
create index on modpipe.post (model, revision) where extra is not null;

-- A post's results from other models and revisions.
create table modpipe.past_result (
    like modpipe.post including defaults,
    primary key (source, id, model, revision)
);
create index on modpipe.past_result (model, revision) where extra is not null;

create table modpipe.model (
    name      text collate "C" not null,
    revision  int not null,
    opened_at timestamptz not null default now(),
    imported  boolean not null default false,
    primary key (name, revision)
);

create function modpipe.keep_past_result() returns trigger language plpgsql as $$
begin
    delete from modpipe.past_result
    where source = old.source and id = old.id
      and ((model, revision) = (old.model, old.revision) or (model, revision) = (new.model, new.revision));
    if old.model is not null then
        insert into modpipe.past_result select old.*;
    end if;
    return new;
end $$;

create trigger keep_past_result before update on modpipe.post for each row
    when (not new.erased and (old.model is distinct from new.model or old.revision is distinct from new.revision))
    execute function modpipe.keep_past_result();

-- Whether version a beats version b. The rule is given at pipeline.Version.
create function modpipe.newer(
    a_archive boolean, a_lane bigint, a_seq bigint, a_at timestamptz, a_created timestamptz,
    b_archive boolean, b_lane bigint, b_seq bigint, b_at timestamptz, b_created timestamptz
) returns boolean language sql immutable parallel safe
return case
    when a_archive and not b_archive then coalesce(a_created > coalesce(b_created, b_at), false)
    when b_archive and not a_archive then not coalesce(b_created > coalesce(a_created, a_at), false)
    when a_lane = b_lane then (a_seq, a_at) > (b_seq, b_at)
    else (a_at, a_seq, a_lane) > (b_at, b_seq, b_lane)
end;

create table modpipe.dead_letter (
    source     text collate "C" not null,
    lane       bigint not null,
    seq        bigint not null,
    archive    boolean not null,
    version_at timestamptz not null,
    created_at timestamptz,
    id         text collate "C",
    position   text not null,
    reason     text not null,
    detail     text not null,
    key        bytea,
    payload    bytea,
    -- The decoded post, where there was one, so that a retry needs no field flags.
    text       text,
    images     text[],
    metadata   jsonb,
    failed_at  timestamptz not null default now(),
    primary key (lane, seq, source)
);
create index on modpipe.dead_letter (source, id);

-- Keyed by the two halves of a hash of endpoint, model and text. It holds no text. Entries are only
-- appended, which is much cheaper than an upsert; of two for one key, the later counts.
create table modpipe.cache (
    key_high   bigint not null,
    key_low    bigint not null,
    stored_at  timestamptz not null,
    expires_at timestamptz not null,
    result     bytea not null
);
alter table modpipe.cache replica identity full;
create index on modpipe.cache (key_high);
create index on modpipe.cache using brin (expires_at);

create function modpipe.known_categories() returns text[] language sql immutable parallel safe
return array['harassment', 'harassment/threatening', 'hate', 'hate/threatening', 'illicit', 'illicit/violent',
    'self-harm', 'self-harm/instructions', 'self-harm/intent', 'sexual', 'sexual/minors', 'violence', 'violence/graphic'];

create function modpipe.category_bits(bits int) returns table (name text, n int, mask int)
language sql immutable parallel safe as $$
    select name, n::int, 1 << (n::int - 1)
    from unnest(modpipe.known_categories()) with ordinality as c (name, n)
    where bits & (1 << (n::int - 1)) <> 0
$$;

-- The condition stands outside the union, or the planner could neither flatten it nor scan it in parallel.
create view modpipe.stored_result as
select * from (
    select true as is_current, ctid as address, * from modpipe.post
    union all
    select false, ctid, * from modpipe.past_result
) r where revision is not null;

create view modpipe.result_history as
select source, id, model, revision, flagged,
    (select coalesce(jsonb_object_agg(c.name, case when flag_known & c.mask <> 0 then flag_true & c.mask <> 0 end), '{}')
     from modpipe.category_bits(present) c) || coalesce(extra -> 'flags', '{}') as categories,
    (select coalesce(jsonb_object_agg(c.name, s.scores[c.n]), '{}')
     from modpipe.category_bits(present) c) || coalesce(extra -> 'scores', '{}') as category_scores,
    nullif((select coalesce(jsonb_object_agg(c.name, case
                when on_text & on_image & c.mask <> 0 then '["text", "image"]'::jsonb
                when on_text & c.mask <> 0 then '["text"]'
                when on_image & c.mask <> 0 then '["image"]'
                else '[]' end), '{}')
            from modpipe.category_bits(typed) c) || coalesce(extra -> 'types', '{}'), '{}') as category_applied_input_types,
    harassment, harassment_threatening, hate, hate_threatening, illicit, illicit_violent,
    self_harm, self_harm_instructions, self_harm_intent, sexual, sexual_minors, violence, violence_graphic,
    text, metadata, created_at, scored_at, chunks, worst_start, worst_end, images,
    problem is not null as incomplete, problem, is_current
from modpipe.stored_result,
    lateral (select array[harassment, harassment_threatening, hate, hate_threatening, illicit, illicit_violent,
        self_harm, self_harm_instructions, self_harm_intent, sexual, sexual_minors, violence, violence_graphic] as scores) s;

create view modpipe.results as select * from modpipe.result_history where is_current;

create view modpipe.dead_letters as
select source, id, position, reason, detail, payload, failed_at from modpipe.dead_letter;

-- Removes all that is kept beside the rows of erased posts.
create function modpipe.forget(sources text[], ids text[]) returns void language plpgsql as $$
begin
    with gone as materialized (
        select source, id from modpipe.post
        where erased and (source, id) in (select * from unnest(sources, ids))
    ), past as (delete from modpipe.past_result r using gone where (r.source, r.id) = (gone.source, gone.id)),
    labels as (delete from modpipe.label l using gone where (l.source, l.id) = (gone.source, gone.id)),
    samples as (delete from modpipe.sample s using gone where (s.source, s.id) = (gone.source, gone.id))
    delete from modpipe.dead_letter d using gone where (d.source, d.id) = (gone.source, gone.id);
end $$;
