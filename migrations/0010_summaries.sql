-- Summaries that keep reports quick at any size: exact counts by hour, and the sketch, a weighted sample of scores.
-- Triggers keep them in the writer's transaction, so they hold for every writer, also one of an earlier release.

create table modpipe.summary_state (
    only_row boolean primary key default true check (only_row),
    -- Set once the summaries cover the results that were there before the triggers. Reports scan until then.
    ready    boolean not null default false,
    -- A result is in the sketch if its lot is under its weight times this. It falls as the results grow.
    bound    float8 not null default 1,
    capacity int not null default 150000
);
insert into modpipe.summary_state default values;

-- Writers only append changes here, so they share no row. fold_summaries moves the changes into hour_count.
create table modpipe.count_change (
    hour        timestamptz not null,
    source      text collate "C" not null,
    model       text collate "C" not null,
    revision    int not null,
    is_current  boolean not null,
    flagged     boolean,
    flag_known  smallint not null,
    flag_true   smallint not null,
    other_flags jsonb,
    posts       bigint not null,
    -- The sum of a hash of each result, which tells whether the hour's results have changed.
    digest      bigint not null
);
alter table modpipe.count_change replica identity full;

create table modpipe.hour_count (like modpipe.count_change);
alter table modpipe.hour_count replica identity full;
-- A hash stands for other_flags, which may be too long for an index.
create unique index on modpipe.hour_count (hour, source, model, revision, is_current, flagged, flag_known, flag_true,
    jsonb_hash_extended(other_flags, 0)) nulls not distinct;
create index on modpipe.hour_count (hour) where posts = 0;

create view modpipe.counted_result as select * from modpipe.hour_count union all select * from modpipe.count_change;

-- The sketch has no unique key, so that a rebuild and a writer never wait for each other.
create table modpipe.sketch as
select 0::bigint as post_key, 0::float8 as lot, 0::float8 as weight, true as is_current,
    created_at, scored_at, stored_since, text_hash, harassment, harassment_threatening, hate, hate_threatening, illicit,
    illicit_violent, self_harm, self_harm_instructions, self_harm_intent, sexual, sexual_minors, violence,
    violence_graphic, revision, flag_known, flag_true, flagged, model, source, id, problem, extra
from modpipe.post with no data;
alter table modpipe.sketch replica identity full;
create index on modpipe.sketch (post_key);

-- chance is a result's chance of being here. The uniform ones would be here whatever their scores.
create view modpipe.sketched_result as
select *, weight * (select bound from modpipe.summary_state) as chance,
    lot < (select bound / 64 from modpipe.summary_state) as uniform
from modpipe.sketch where lot < weight * (select bound from modpipe.summary_state);

create function modpipe.hour_of(created_at timestamptz, scored_at timestamptz) returns timestamptz
language sql immutable parallel safe
return date_bin('1 hour', coalesce(created_at, scored_at), '0001-01-01Z');

create function modpipe.post_key(source text, id text) returns bigint language sql immutable parallel safe
return hashtextextended(id, hashtext(source));

create function modpipe.highest_score(scores jsonb) returns float8 language sql immutable strict parallel safe
return (select max(value::float8) from jsonb_each_text(scores));

-- The views that recount the summaries and the trigger that keeps them are made from the same two queries.
-- In each, %1$s is the rows, and %2$s whether they are current.
do $build$
declare
    -- The digest covers all that the view results shows, since an import changes scores and keeps scored_at. A record's
    -- hash is linear in its fields, so without hashint4 two posts that swap scores could leave the sum as it was.
    counts constant text := $$
        select modpipe.hour_of(created_at, scored_at) as hour, source, model, revision, %2$s as is_current, flagged,
            flag_known, flag_true, extra -> 'flags' as other_flags, %3$s * count(*) as posts,
            %3$s * sum(hashint4(hash_record(row(id, created_at, scored_at, flagged, flag_known, flag_true, present, typed,
                on_text, on_image, harassment, harassment_threatening, hate, hate_threatening, illicit, illicit_violent,
                self_harm, self_harm_instructions, self_harm_intent, sexual, sexual_minors, violence, violence_graphic,
                extra, problem, chunks, worst_start, worst_end, images, text_hash, metadata,
                octet_length(text))))) as digest
        from %1$s where revision is not null group by 1, 2, 3, 4, 5, 6, 7, 8, 9 $$;
    -- The weight rises from 1/64 to 1 with a result's highest score. db.Sketch.Heaviest has the same rule.
    sketch constant text := $$
        select * from (
            select modpipe.post_key(source, id) as post_key, modpipe.post_key(source, id) / 2^64 + 0.5 as lot,
                case when flagged or problem is not null then 1 else least(1, 2 * greatest(1 / 128::float8,
                    harassment, harassment_threatening, hate, hate_threatening, illicit, illicit_violent, self_harm,
                    self_harm_instructions, self_harm_intent, sexual, sexual_minors, violence, violence_graphic,
                    modpipe.highest_score(extra -> 'scores'))) end as weight,
                %2$s as is_current, created_at, scored_at, stored_since, text_hash, harassment, harassment_threatening,
                hate, hate_threatening, illicit, illicit_violent, self_harm, self_harm_instructions, self_harm_intent,
                sexual, sexual_minors, violence, violence_graphic, revision, flag_known, flag_true, flagged, model,
                source, id, problem, extra
            from %1$s where revision is not null) r
        where lot < weight $$;
begin
    execute 'create view modpipe.recounted_result as ' || format(counts, 'modpipe.stored_result', 'is_current', 1);
    execute 'create view modpipe.sketch_candidate as ' || format(sketch, 'modpipe.stored_result', 'is_current');
    -- It runs with its owner's rights, so that a writer needs no new grant. Its plans last for the session, and must
    -- suit a sketch that has grown since.
    execute format($function$
        create function modpipe.keep_summaries() returns trigger language plpgsql security definer
        set search_path = pg_catalog, pg_temp set jit = off set enable_seqscan = off as $$
        declare
            in_post constant boolean := tg_table_name = 'post';
        begin
            if tg_op = 'TRUNCATE' then
                perform pg_advisory_xact_lock(hashtextextended('modpipe summaries', 0));
                delete from modpipe.count_change where is_current = in_post;
                delete from modpipe.hour_count where is_current = in_post;
                delete from modpipe.sketch where is_current = in_post;
                return null;
            end if;
            if tg_op <> 'INSERT' then
                if not exists (select from removed) then
                    return null;
                end if;
                insert into modpipe.count_change %s;
                delete from modpipe.sketch s
                where s.post_key = any(array(select post_key from (%s) r)) and s.is_current = in_post
                    and (s.source, s.id, s.model, s.revision) in (select source, id, model, revision from removed);
            end if;
            if tg_op <> 'DELETE' then
                insert into modpipe.count_change %s;
                insert into modpipe.sketch %s * (select bound from modpipe.summary_state);
            end if;
            return null;
        end $$ $function$,
        format(counts, 'removed', 'in_post', -1), format(sketch, 'removed', 'in_post'),
        format(counts, 'added', 'in_post', 1), format(sketch, 'added', 'in_post'));
end $build$;
revoke all on function modpipe.keep_summaries from public;

create trigger summarise_insert after insert on modpipe.post
    referencing new table as added execute function modpipe.keep_summaries();
create trigger summarise_update after update on modpipe.post
    referencing old table as removed new table as added execute function modpipe.keep_summaries();
create trigger summarise_delete after delete on modpipe.post
    referencing old table as removed execute function modpipe.keep_summaries();
create trigger summarise_insert after insert on modpipe.past_result
    referencing new table as added execute function modpipe.keep_summaries();
create trigger summarise_update after update on modpipe.past_result
    referencing old table as removed new table as added execute function modpipe.keep_summaries();
create trigger summarise_delete after delete on modpipe.past_result
    referencing old table as removed execute function modpipe.keep_summaries();
create trigger summarise_truncate after truncate on modpipe.post execute function modpipe.keep_summaries();
create trigger summarise_truncate after truncate on modpipe.past_result execute function modpipe.keep_summaries();

-- Sums up the changes, and thins the sketch if it is over its capacity. No answer depends on when it runs. It waits
-- for no writer, and for another fold only if asked to.
create function modpipe.fold_summaries(wait boolean) returns void language plpgsql security definer
set search_path = pg_catalog, pg_temp set jit = off set work_mem = '64MB' as $$
declare
    room constant int := (select capacity from modpipe.summary_state);
begin
    if wait then
        perform pg_advisory_xact_lock(hashtextextended('modpipe summaries', 0));
    elsif not pg_try_advisory_xact_lock(hashtextextended('modpipe summaries', 0)) then
        return;
    end if;
    with changes as (delete from modpipe.count_change returning *)
    insert into modpipe.hour_count as c
    select hour, source, model, revision, is_current, flagged, flag_known, flag_true, other_flags, sum(posts), sum(digest)
    from changes group by 1, 2, 3, 4, 5, 6, 7, 8, 9
    on conflict (hour, source, model, revision, is_current, flagged, flag_known, flag_true,
        jsonb_hash_extended(other_flags, 0))
    do update set posts = c.posts + excluded.posts, digest = c.digest + excluded.digest;
    if not found then
        return;
    end if;
    delete from modpipe.hour_count where posts = 0 and digest = 0;

    if (select count(*) from modpipe.sketch) > room then
        update modpipe.summary_state
        set bound = least(bound, (select lot / weight from modpipe.sketch order by 1 offset room * 0.9 limit 1));
        delete from modpipe.sketch where ctid = any(array(
            select ctid from modpipe.sketch where lot >= weight * (select bound from modpipe.summary_state)
            for update skip locked));
    end if;
end $$;

-- The indexes that reports need: by hour, in the shuffled order, and of each category's higher scores. Those by hour
-- hold each key once, so they are small enough to be read whole for the few results of a new revision. An index that
-- starts with the revision would be worse: until the next ANALYZE, the planner would take it for looking a post up.
create view modpipe.report_index (name, definition) as
values ('post_hour', 'modpipe.post (modpipe.hour_of(created_at, scored_at), revision, model)'),
    ('past_result_hour', 'modpipe.past_result (modpipe.hour_of(created_at, scored_at), revision, model)'),
    ('past_result_shuffled', 'modpipe.past_result (hashtextextended(id, 0))')
union all
select results || '_high_' || name, format('modpipe.%1$s (%2$s) where %2$s >= 0.1', results, name)
from unnest(array['post', 'past_result']) as results,
    unnest(modpipe.known_categories()) as category, translate(category, '/-', '__') as name;

-- This transaction keeps writers out, so it builds the summaries only where that is quick. Otherwise modpipe migrate
-- builds them next, beside the writers.
do $$
declare
    wanted record;
begin
    if pg_relation_size('modpipe.post') + pg_relation_size('modpipe.past_result') > 16e6 then
        return;
    end if;
    insert into modpipe.hour_count select * from modpipe.recounted_result;
    insert into modpipe.sketch select * from modpipe.sketch_candidate;
    for wanted in select * from modpipe.report_index loop
        execute format('create index %I on %s', wanted.name, wanted.definition);
    end loop;
    update modpipe.summary_state set ready = true;
end $$;

call modpipe.copy_grants('modpipe.post', 'modpipe.summary_state');
call modpipe.copy_grants('modpipe.post', 'modpipe.count_change');
call modpipe.copy_grants('modpipe.post', 'modpipe.hour_count');
call modpipe.copy_grants('modpipe.post', 'modpipe.sketch');
call modpipe.copy_grants('modpipe.post', 'modpipe.report_index');
call modpipe.copy_grants('modpipe.post', 'modpipe.counted_result');
call modpipe.copy_grants('modpipe.post', 'modpipe.recounted_result');
call modpipe.copy_grants('modpipe.post', 'modpipe.sketched_result');
call modpipe.copy_grants('modpipe.post', 'modpipe.sketch_candidate');
