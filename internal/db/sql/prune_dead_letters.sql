-- Counts the dead letters from before $2, and deletes them unless $4 asks for a dry run.
with old as (
    select source, lane, seq from modpipe.dead_letter
    where ($1 = '' or source = $1) and least(failed_at, case when not $3 then created_at end) < $2
), gone as (
    delete from modpipe.dead_letter where (source, lane, seq) in (select * from old) and not $4
)
select count(*) from old
