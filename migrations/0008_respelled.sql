-- Gateways respell categories, as self_harm_intent for self-harm/intent, and earlier releases stored those as unknown
-- ones. mend_respelled() gives them their usual names. It is safe to repeat, and modpipe migrate does.

-- The rule of store.UsualCategory. A name that is none of the known categories stays as it is.
create function modpipe.usual_category(category text) returns text language sql immutable parallel safe
return coalesce((modpipe.known_categories())[array_position(
    array['harassment', 'harassmentthreatening', 'hate', 'hatethreatening', 'illicit', 'illicitviolent', 'selfharm',
        'selfharminstructions', 'selfharmintent', 'sexual', 'sexualminors', 'violence', 'violencegraphic'],
    lower(translate(nullif(category, 'selfharm'), '-/_ .:', '') collate "C"))], category);

-- Merges the members of an object by category. The usual name's value wins unless it is null, and else the greatest.
create function modpipe.by_usual_category(members jsonb) returns jsonb language plpgsql immutable parallel safe as $$
begin
    return (
        select jsonb_object_agg(name, value) from (
            select distinct on (name) name, value from (
                select modpipe.usual_category(key) as name, key, value from jsonb_each(members)) named
            order by name, value = 'null', key <> name, value desc
        ) merged);
end $$;

-- Moves the known categories of a row's extra into its bit sets and scores, by the rule of store.MergeRespelled.
create function modpipe.mended(
    inout extra jsonb, inout present int, inout flag_known int, inout flag_true int,
    inout typed int, inout on_text int, inout on_image int, inout scores float8[], respelled text[]
) language plpgsql immutable parallel safe as $$
declare
    given_flags jsonb := modpipe.by_usual_category(extra -> 'flags');
    given_scores jsonb := modpipe.by_usual_category(extra -> 'scores');
    given_types jsonb := modpipe.by_usual_category(extra -> 'types');
    c record;
begin
    for c in select * from modpipe.category_bits(-1) where given_scores ? name loop
        present := present | c.mask;
        scores[c.n] := coalesce(scores[c.n], (given_scores ->> c.name)::float8);
        if flag_known & c.mask = 0 and given_flags ->> c.name is not null then
            flag_known := flag_known | c.mask;
            flag_true := flag_true | c.mask * (given_flags ->> c.name)::boolean::int;
        end if;
        if typed & c.mask = 0 and given_types ? c.name then
            typed := typed | c.mask;
            on_text := on_text | c.mask * (given_types -> c.name ? 'text')::int;
            on_image := on_image | c.mask * (given_types -> c.name ? 'image')::int;
        end if;
        -- An empty list of input types means "not assessed".
        if typed & c.mask <> 0 and (on_text | on_image | flag_true) & c.mask = 0 then
            scores[c.n] := null;
            flag_known := flag_known & ~c.mask;
        end if;
    end loop;
    extra := case when (extra -> 'scores') - respelled <> '{}' then
        (select jsonb_object_agg(key, value - respelled) from jsonb_each(extra)) end;
end $$;

-- Where a post has been judged under both names, the usual name's judgements count and the others stay as they are.
create procedure modpipe.rename_category(respelled text, usual text) language plpgsql as $$
begin
    update modpipe.label l set category = usual where category = respelled
        and not exists (select from modpipe.label u where (u.source, u.id, u.category) = (l.source, l.id, usual))
        and not exists (select from modpipe.judgement u where (u.source, u.id, u.category) = (l.source, l.id, usual));
    update modpipe.judgement j set category = usual where category = respelled
        and not exists (select from modpipe.judgement u where (u.source, u.id, u.category) = (j.source, j.id, usual));
    -- A post is in at most one sample of a category that has not been replaced.
    update modpipe.sample set replaced = true where category = respelled and draw in (
        select s.draw from modpipe.sample s join modpipe.sample u using (source, id)
        where s.category = respelled and u.category = usual and s.caught is null and u.caught is null
            and not u.replaced);
    update modpipe.sample s set category = usual where category = respelled and not exists (
        select from modpipe.sample u where (u.source, u.id, u.category, u.draw) = (s.source, s.id, usual, s.draw));
    update modpipe.draw set category = usual where category = respelled;
end $$;

-- Starts the canaries' memory from each model's newest baseline, if that has respelled names. The baseline itself
-- stays, or an older worker would take the usual names for a change of model.
create procedure modpipe.mend_canaries() language plpgsql as $$
declare
    newest record;
begin
    for newest in
        select * from (select distinct on (model) * from modpipe.canary_baseline order by model, revision desc) b
        where exists (select from jsonb_each(scores) where value <> modpipe.by_usual_category(value))
    loop
        insert into modpipe.canary_state as s (model, revision, version, memory)
        select newest.model, newest.revision, 1, jsonb_build_object('canaries', jsonb_object_agg(key,
            jsonb_build_object('current', modpipe.by_usual_category(value), 'previous', (
                select modpipe.by_usual_category(p.scores -> key) from modpipe.canary_baseline p
                where (p.model, p.revision) = (newest.model, newest.revision - 1) limit 1))))
        from jsonb_each(newest.scores)
        on conflict (model) do update set revision = excluded.revision, version = s.version + 1,
            memory = excluded.memory
        where s.revision < excluded.revision;
    end loop;
end $$;

-- Returns how many results it has mended. Imported scores keep the names that their importer gave them.
create function modpipe.mend_respelled() returns bigint language plpgsql as $$
declare
    imports text[] := array(select name from modpipe.model where imported);
    respelled text[] := array(
        select name from (
            select distinct jsonb_object_keys(extra -> 'scores') as name from modpipe.stored_result
            where extra is not null and model <> all(imports)
        ) names where modpipe.usual_category(name) <> name order by name);
    target text;
    old_name text;
    changed bigint;
    total bigint := 0;
begin
    call modpipe.mend_canaries();
    if respelled = '{}' then
        return 0;
    end if;
    foreach target in array array['post', 'past_result'] loop
        execute format($update$
            update modpipe.%1$I r set (extra, present, flag_known, flag_true, typed, on_text, on_image, %2$s) = (
                select m.extra, m.present, m.flag_known, m.flag_true, m.typed, m.on_text, m.on_image,
                    scores[1], scores[2], scores[3], scores[4], scores[5], scores[6], scores[7],
                    scores[8], scores[9], scores[10], scores[11], scores[12], scores[13]
                from modpipe.mended(r.extra, r.present, r.flag_known, r.flag_true, r.typed, r.on_text, r.on_image,
                    array[%2$s], $1) m)
            where extra is not null and extra -> 'scores' ?| $1 and model <> all($2)
        $update$, target, translate(array_to_string((modpipe.known_categories())[1:13], ','), '-/', '__'))
        using respelled, imports;
        get diagnostics changed = row_count;
        total := total + changed;
    end loop;
    foreach old_name in array respelled loop
        call modpipe.rename_category(old_name, modpipe.usual_category(old_name));
    end loop;
    return total;
end $$;

-- A policy's versions never change, so a rule that names a respelled category now reads the usual one.
create or replace function modpipe.policy_action(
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
        from jsonb_each(rules), lateral (
            select coalesce(category_scores ->> key, category_scores ->> modpipe.usual_category(key))::float8 as score
        ) s);
end $$;

select modpipe.mend_respelled();
