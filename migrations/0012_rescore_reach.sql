-- Set when a rescore ends: the place, in the shuffled order, of the first post of its scope that it left waiting.
-- Reports on a large table take the random part of the rescore from here, since finding it again would take a scan.
alter table modpipe.rescore add column reached bigint;
