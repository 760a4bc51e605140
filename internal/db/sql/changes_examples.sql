-- The actions from number 2 on catch a post.
select k.source, k.id, (@actions::text[])[1 + before], (@actions::text[])[1 + after], coalesce((
    select {passage} from modpipe.stored_result r
    where (r.source, r.id, r.model, r.revision) = (k.source, k.id, k.model, k.revision) limit 1), '')
from (
    select source, id, model, revision, {before} as before, {after} as after from {results} r
    where {scope} and ({before} >= 2) <> @caught and ({after} >= 2) = @caught limit @limit
) k
