-- Returns the bound that fills nine tenths of the sketch.
select coalesce((
    select lot / weight from modpipe.sketch_candidate
    order by 1 offset (select capacity * 0.9 from modpipe.summary_state) limit 1), 1)
