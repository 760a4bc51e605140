-- Returns what the counts lack. Rows and counts are read in one snapshot, so writers cannot make a difference.
select hour, source, model, revision, is_current, flagged, flag_known, flag_true, other_flags, sum(posts), sum(digest)
from (
    select * from modpipe.recounted_result
    union all
    select hour, source, model, revision, is_current, flagged, flag_known, flag_true, other_flags, -posts, -digest
    from modpipe.counted_result
) sides group by 1, 2, 3, 4, 5, 6, 7, 8, 9 having sum(posts) <> 0 or sum(digest) <> 0
