-- Each run starts from the full size of a job, since the queue that made an earlier one shrink may have room by now.
insert into modpipe.batch_job as j (owner, name, holder, leased_until, max_lines)
values ($1, $2, $3, now() + $4::interval, $5)
on conflict (owner) do update set holder = $3, leased_until = excluded.leased_until, max_lines = $5
where j.holder = $3 or j.leased_until < now()
