-- Counts a scope's rows in the sketch, and its uniform ones, as far as it takes to tell that they are enough.
select (select count(*) from (select from modpipe.sketched_result r where {scope} limit @rows) enough),
    (select count(*) from (select from modpipe.sketched_result r where {scope} and uniform limit @uniform) enough),
    (select bound from modpipe.summary_state)
