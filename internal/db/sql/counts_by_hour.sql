-- Whole hours come from the summaries, and the hours that the scope's period cuts from their rows.
select hour, flagged, flag_known, flag_true, other_flags, posts
from modpipe.counted_result r where {timeless} and hour >= @first_hour and hour < @end_hour
union all
select {hour}, flagged, flag_known, flag_true, extra -> 'flags', 1
from modpipe.stored_result r where {scope} and {hour} = any(@cut_hours)
