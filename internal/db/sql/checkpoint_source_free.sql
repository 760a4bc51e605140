-- Is the source $1 without a file named $4, or was that file at the path $2 or of the content $3?
select coalesce(bool_or(path = $2 or content = $3), true) from modpipe.checkpoint
where source = $1 and right(path, length($4)) = $4
