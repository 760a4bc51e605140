-- Adds one process's spending to the account, and locks its row. A day_rate of 0 means that there is no daily cap.
insert into modpipe.quota_account as a (endpoint, day_level) values (@endpoint, @day_burst)
on conflict (endpoint) do update set
    day_level = case when @day_rate::float8 = 0 then 'infinity'
        else least(@day_burst, a.day_level + @day_rate * greatest(extract(epoch from now() - a.updated_at), 0))
            - @requests::bigint end,
    updated_at = greatest(a.updated_at, now()),
    day = excluded.day,
    day_requests = @requests + case when a.day = excluded.day then a.day_requests else 0 end,
    live_requests = a.live_requests + case when @live then @requests else 0 end,
    live_tokens = a.live_tokens + case when @live then @tokens::bigint else 0 end,
    scale = case when @cut then @scale else a.scale end,
    scaled_at = case when @cut then now() else a.scaled_at end,
    paused_until = case when @pause::float8 > 0
        then greatest(a.paused_until, now() + @pause * interval '1 second') else a.paused_until end
returning least(day_level, @day_burst), live_tokens, live_requests, scale,
    extract(epoch from now() - scaled_at)::float8, extract(epoch from paused_until - clock_timestamp())::float8
