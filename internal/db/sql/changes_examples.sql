-- The actions from number 2 on catch a post.
select r.source, r.id, (@actions::text[])[1 + {before}], (@actions::text[])[1 + {after}], {passage}
from modpipe.stored_result r
where {scope} and ({before} >= 2) <> @caught and ({after} >= 2) = @caught limit @limit
