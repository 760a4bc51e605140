-- Analyses the large tables whose files are twice the size that the planner believes.
do $$ declare grown regclass; begin
    for grown in select oid from pg_class where relnamespace = 'modpipe'::regnamespace
        and relname in ('post', 'past_result', 'label', 'judgement', 'sample', 'sketch', 'hour_count')
        and pg_relation_size(oid) / 8192 > 2 * relpages
    loop execute 'analyze (skip_locked) ' || grown; end loop;
end $$
