-- Stores one process's report, and clears away those of processes that were killed.
with lapsed as (delete from modpipe.worker where seen_at < now() - interval '1 hour' and id <> $1)
insert into modpipe.worker (id, report, seen_at) values ($1, $2, now())
on conflict (id) do update set report = $2, seen_at = now()
