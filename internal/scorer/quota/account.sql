-- Adds one process's spending to the account, and locks its row.
-- $2 and $3 are the daily bucket's size and rate; a rate of 0 is no daily cap.
insert into modpipe.quota_account as a (endpoint, day_level) values ($1, $2)
on conflict (endpoint) do update set
    day_level = case when $3::float8 = 0 then 'infinity'
        else least($2, a.day_level + $3 * greatest(extract(epoch from now() - a.updated_at), 0)) - $4::bigint end,
    updated_at = greatest(a.updated_at, now()),
    day = excluded.day,
    day_requests = $4 + case when a.day = excluded.day then a.day_requests else 0 end,
    live_requests = a.live_requests + case when $6 then $4 else 0 end,
    live_tokens = a.live_tokens + case when $6 then $5::bigint else 0 end,
    scale = case when $7 then $8 else a.scale end,
    scaled_at = case when $7 then now() else a.scaled_at end,
    paused_until = case when $9::float8 > 0 then greatest(a.paused_until, now() + $9 * interval '1 second') else a.paused_until end
returning least(day_level, $2), live_tokens, live_requests, scale,
    extract(epoch from now() - scaled_at)::float8, extract(epoch from paused_until - clock_timestamp())::float8
