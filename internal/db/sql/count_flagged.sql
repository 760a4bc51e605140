select count(*), count(*) filter (where {score} >= @threshold), count(*) filter (where {score} < @floor),
    coalesce(max({score}) filter (where {score} < @threshold), -1), min(created_at), max(created_at), count(created_at)
from modpipe.stored_result r where {scope}
