select (@actions::text[])[1 + before], (@actions::text[])[1 + after], rows, posts::float8, variance::float8,
    other_model::bigint, first, last, dated::bigint
from (
    select {before}, {after}, min(created_at), max(created_at), {totals}
    from {results} r where {scope} group by 1, 2
) counts (before, after, first, last, rows, posts, variance, other_model, dated)
