insert into modpipe.canary_turn as t (endpoint, model, claimed_at) values ($1, $2, now())
on conflict (endpoint, model) do update set claimed_at = now() where t.claimed_at <= now() - $3::interval
