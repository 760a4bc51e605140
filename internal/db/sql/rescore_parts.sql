select count(*), count(*) filter (where rescored),
    count(*) filter (where random), count(*) filter (where random and rescored)
from (select {rescored} as rescored, {shuffled} < @end as random from modpipe.stored_result r where {scope}) results
