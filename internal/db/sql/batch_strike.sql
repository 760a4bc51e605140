-- Takes the inputs of line $2 out of the job, with $3 more strikes each, but no more than $6 in all.
-- An input that was alone on its line is given up, for the reason $5, once it has $4 strikes.
with failed as (select count(*) = 1 as alone from modpipe.batch_input where owner = $1 and line = $2)
update modpipe.batch_input
set line = null, place = null, strikes = least(strikes + $3, $6),
    refusal = case when alone and least(strikes + $3, $6) >= $4 then $5 end
from failed where owner = $1 and line = $2
