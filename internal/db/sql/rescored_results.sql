-- The rescored results of a revision, found from the earlier results that they replaced.
select r.* from (
    select distinct source, id from modpipe.past_result
    where (model, revision) <> (@own_model, @own_revision) and chunks + images > 0
) p, lateral (
    select * from modpipe.stored_result r where r.source = p.source and r.id = p.id and {whole_scope} and {rescored} limit 1
) r
