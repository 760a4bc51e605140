-- The cache's keys are random and only ever looked up whole, which a hash index does for less than a tree.
create index cache_key on modpipe.cache using hash (key_high);
drop index modpipe.cache_key_high_idx;
