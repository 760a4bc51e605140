with opened as (insert into modpipe.model (name, revision) values ($2, $3) on conflict do nothing)
insert into modpipe.canary_baseline (endpoint, model, revision, scores) values ($1, $2, $3, $4) on conflict do nothing
