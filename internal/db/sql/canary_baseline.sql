-- Returns a revision's baseline, from the endpoint $1 if that has one, and whether it does.
select scores, endpoint = $1 from modpipe.canary_baseline where model = $2 and revision = $3
order by endpoint = $1 desc, endpoint limit 1
