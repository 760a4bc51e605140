-- Returns a post for each free slot: a high score in each category, and six ranges of a post's highest score.
-- It reads about 32 MB of the table, and other pages each time, so rare categories turn up sooner or later.
with seen as materialized (
    select source, id, octet_length(text) as bytes, extra -> 'scores' as others,
        array[harassment, harassment_threatening, hate, hate_threatening, illicit, illicit_violent, self_harm,
            self_harm_instructions, self_harm_intent, sexual, sexual_minors, violence, violence_graphic] as scores,
        greatest(harassment, harassment_threatening, hate, hate_threatening, illicit, illicit_violent, self_harm,
            self_harm_instructions, self_harm_intent, sexual, sexual_minors, violence, violence_graphic) as top
    from modpipe.post
        tablesample system ((select least(100, 100 * 32e6 / greatest(pg_relation_size('modpipe.post'), 1))))
    -- Only a post that was scored as one input can be compared with its stored scores.
    where model = @model and revision = @revision and chunks = 1 and images = 0 and problem is null
      and octet_length(text) <= @max_bytes and (flagged or not @flagged_only)
      and scored_at > (select coalesce(max(rollout_ended), '-infinity') from modpipe.canary_state where model = @model)
      and text_hash not in (select text_hash from modpipe.canary_post where model = @model)
), offers as (
    select source, id, bytes, 'category ' || name as slot, score
    from seen, unnest(modpipe.known_categories(), scores) as c (name, score) where top >= 0.5 and score >= 0.5
    union all
    select source, id, bytes, 'category ' || key, value::float8
    from seen, jsonb_each_text(others) where others is not null and value::float8 >= 0.5
    union all
    select source, id, bytes, 'range ' || width_bucket(coalesce(top, 0), '{0.02,0.2,0.5,0.8,0.95}'::float8[]), top
    from seen
), best as materialized (
    -- Short posts cost least. Scores near 0.97 are high, yet can still move both ways.
    select distinct on (slot) source, id, slot from offers where slot <> all(@taken::text[])
    order by slot, bytes > 350, abs(score - 0.97)
)
select b.source, b.id, p.text_hash, slot, p.text, p.flagged is true, false, jsonb_build_object('current', (
    select jsonb_strip_nulls(modpipe.by_usual_category(category_scores))
    from modpipe.results r where r.source = b.source and r.id = b.id))
from best b join modpipe.post p using (source, id)
order by slot
