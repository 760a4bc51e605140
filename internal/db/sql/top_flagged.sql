-- Lists a source's flagged posts with the highest scores, each with its top category and its worst passage.
select id, key, value::float8, coalesce(substr(text, worst_start + 1, worst_end - worst_start), '')
from modpipe.results, lateral (
    select * from jsonb_each_text(category_scores) order by value::float8 desc nulls last limit 1
) top
where source = $1 and flagged order by 3 desc, id limit 8
