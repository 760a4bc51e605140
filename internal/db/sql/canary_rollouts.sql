-- The models that have had a rollout, at the endpoint $1 or, if that is empty, at any.
select model, revision, rollout_since, rollout_ended from modpipe.canary_state s
where coalesce(rollout_since, rollout_ended) is not null
  and ($1 = '' or exists (select from modpipe.canary_baseline b where b.endpoint = $1 and b.model = s.model))
order by model
