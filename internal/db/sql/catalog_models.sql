select name, revision, opened_at, imported from modpipe.model order by imported, opened_at desc, revision desc
