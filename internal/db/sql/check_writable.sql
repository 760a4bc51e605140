-- Changes no row, but fails if the user may not write or the connection is read-only.
with added as (insert into modpipe.post select * from modpipe.post where false),
changed as (update modpipe.cache set stored_at = stored_at where false)
delete from modpipe.dead_letter where false
