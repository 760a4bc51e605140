insert into modpipe.quota_lease (endpoint, member, live, want, share, renewed_at) values ($1, $2, $3, $4, $5, now())
on conflict (endpoint, member) do update set want = $4, share = $5, renewed_at = now()
