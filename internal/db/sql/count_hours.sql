-- Grouping by the flags' bit sets is far cheaper than an aggregate for each category.
select {hour}, flagged, flag_known, flag_true, extra -> 'flags', count(*)
from modpipe.stored_result r where {scope} group by 1, 2, 3, 4, 5
