select coalesce(sum(day_requests), 0) from modpipe.quota_account where day = (now() at time zone 'UTC')::date
