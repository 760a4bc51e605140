-- Changes no row if another check has been saved since this one read the state.
insert into modpipe.canary_state as s (model, revision, version, memory, rollout_since)
values (@model, @revision, @version::bigint + 1, @memory, case when @rollout then now() end)
on conflict (model) do update set revision = excluded.revision, version = excluded.version, memory = excluded.memory,
    rollout_since = case when @rollout then coalesce(s.rollout_since, now()) end,
    rollout_ended = case when s.rollout_since is not null and not @rollout then now() else s.rollout_ended end
where s.version = @version
