-- Returns how far the finished rescores that cover a scope have come. Those before the last random one do not count,
-- since more posts may have come to wait in between.
select max(reached) from modpipe.rescore
where (model, revision) = (@model, @revision)
    and (coalesce(cardinality(sources), 0) = 0 or cardinality(@sources::text[]) > 0 and @sources <@ sources)
    and (since is null or @since >= since)
    and (until is null or nullif(@until, '0001-01-01Z'::timestamptz) <= until)
    and started_at >= all (
        select started_at from modpipe.rescore
        where (model, revision) = (@model, @revision) and (sample > 0 or not labelled))
