-- Drops the checkpoints of what lay at the path $2 before, and on a restart ($4) this file's own.
delete from modpipe.checkpoint where source = $1 and (path = $2 and fingerprint <> $3 or fingerprint = $3 and $4)
