-- Each post comes from the sketch of the first revision that has scored it, and its results are then looked up.
select post.*, k.weight
from ({candidates}) k, lateral (
    select min(case {sides} end) as side, max(case when {scope} then {reached} end) as reached,
        bool_or(case when {scope} then {flag} end) as flag, {columns}
    from modpipe.stored_result r where r.source = k.source and r.id = k.id
) post
where post.side = k.side
