-- Grouping by the flags' bit sets is far cheaper than an aggregate for each category.
select date_bin('1 hour', {time}, 'epoch'), flagged, flag_known, flag_true, extra -> 'flags', count(*)
from modpipe.stored_result r where {scope} group by 1, 2, 3, 4, 5
