-- Returns the current judgements in a category, as one row for each text of a post.
select array_agg(reviewer order by reviewer), array_agg(label order by reviewer)
from modpipe.judgement
where category = @category and is_current and label is not null
    and (coalesce(cardinality(@sources::text[]), 0) = 0 or source = any(@sources))
group by source, id, text_hash
order by source, id, text_hash
