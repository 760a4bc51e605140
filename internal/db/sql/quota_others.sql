-- Removes an endpoint's leases that are older than $3, and returns those that remain, except that of member $2.
with lapsed as (delete from modpipe.quota_lease where endpoint = $1 and renewed_at <= now() - $3::interval)
select live, want, share from modpipe.quota_lease
where endpoint = $1 and member <> $2 and renewed_at > now() - $3::interval
