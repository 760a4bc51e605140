select (
    select count(*) from modpipe.label
    where category = $1 and (coalesce(cardinality($2::text[]), 0) = 0 or source = any($2))
), (
    select count(*) from (
        select from modpipe.sample s left join modpipe.label l using (source, id, category)
        where category = $1 and not prior and (coalesce(cardinality($2::text[]), 0) = 0 or source = any($2))
        group by drawn_at, stratum having count(label) = 0) strata
)
