-- The results of the posts that a short list names in a category. The offset keeps the planner to look-ups.
select r.* from (select distinct source, id from {list} x where category = @category) x,
    lateral (select * from modpipe.stored_result r where r.source = x.source and r.id = x.id offset 0) r
