-- The tables are those of the first release.
\ir release-1.sql
-- 509e3cf05fcb51b9c7a77c8091541b1a7c038f6659ce60e41313c0e8c1acc522  0005_cache_index.sql
