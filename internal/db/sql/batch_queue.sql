insert into modpipe.batch_input (owner, key, line, place)
select $1, key, $3, place from unnest($2::uuid[]) with ordinality as i (key, place)
on conflict (owner, key) do update set line = excluded.line, place = excluded.place
