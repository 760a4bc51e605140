-- Counts the rows that the sketch lacks or has too many. It compares them as text, in which nulls are equal.
select count(*) from (
    select from (
        select c::text as whole, 1 as n from modpipe.sketch_candidate c
        where lot < weight * (select bound from modpipe.summary_state)
        union all
        select s::text, -1 from modpipe.sketch s where lot < weight * (select bound from modpipe.summary_state)
    ) sides group by whole having sum(n) <> 0
) wrong
