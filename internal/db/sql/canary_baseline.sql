-- Returns a revision's baseline, from the endpoint $1 if that has one, and whether it does.
-- A worker of an earlier release may have stored it with respelled categories.
select (select jsonb_object_agg(key, modpipe.by_usual_category(value)) from jsonb_each(scores)), endpoint = $1
from modpipe.canary_baseline where model = $2 and revision = $3
order by endpoint = $1 desc, endpoint limit 1
