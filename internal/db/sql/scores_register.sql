insert into modpipe.model as m (name, revision, imported) values ($1, 1, true)
on conflict (name, revision) do update set imported = m.imported returning imported
