-- Deletes the rows of the sketch that are no stored result's, and all but one of equal rows. A row that a writer has
-- locked is being deleted by it.
delete from modpipe.sketch where ctid = any(array(
    select ctid from modpipe.sketch where ctid = any(array(
        select address from (
            select s.ctid as address, row_number() over (partition by s::text) as copy, (
                select true from modpipe.sketch_candidate c
                where (c.source, c.id) = (s.source, s.id) and c::text = s::text limit 1) as stored
            from modpipe.sketch s) checked
        where copy > 1 or stored is null))
    for update skip locked))
