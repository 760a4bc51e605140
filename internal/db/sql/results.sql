select source, id, model, revision, flagged, incomplete, categories, category_scores, category_applied_input_types,
    text, metadata, created_at, scored_at, {columns}
from modpipe.result_history r
where {scope} and (@flagged::boolean is null or {flag} = @flagged)
    and (@min::float8 is null or {score} >= @min) and (@max::float8 is null or {score} < @max)
order by source, id
