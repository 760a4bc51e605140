-- Deletes up to $1 expired cache entries, without waiting for those that another process has locked.
delete from modpipe.cache where ctid = any(array(
    select ctid from modpipe.cache where expires_at < now() limit $1 for update skip locked))
