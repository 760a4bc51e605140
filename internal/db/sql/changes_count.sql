select (@actions::text[])[1 + before], (@actions::text[])[1 + after], posts, other_model, first, last, dated
from (
    select {before}, {after}, count(*),
        count(*) filter (where @model <> '' and r.model <> @model or @revision > 0 and r.revision <> @revision),
        min(created_at), max(created_at), count(created_at)
    from modpipe.stored_result r where {scope} group by 1, 2
) counts (before, after, posts, other_model, first, last, dated)
