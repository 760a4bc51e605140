-- Counts a category's labels, and the posts on which the reviewers are tied.
select count(l.label), count(*) filter (where l.label is null)
from (
    select distinct source, id, category from modpipe.judgement
    where category = $1 and is_current and label is not null
        and (coalesce(cardinality($2::text[]), 0) = 0 or source = any($2))
) j left join modpipe.label l using (source, id, category)
