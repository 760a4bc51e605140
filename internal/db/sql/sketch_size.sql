-- Counts a scope's rows in the sketch, and its uniform ones, as far as it takes to tell that they are enough. A rough
-- count of all its rows and the bound follow.
select (select count(*) from (select from modpipe.sketched_result r where {scope} limit @rows) enough),
    (select count(*) from (select from modpipe.sketched_result r where {scope} and uniform limit @uniform) enough),
    (select 50 * count(*) from modpipe.sketch r tablesample system (2) repeatable (0) where {scope}),
    (select bound from modpipe.summary_state)
