-- The lowest score above the first one that would be a flag too many.
select min({score}) from modpipe.stored_result r
where {scope} and {score} > coalesce(
    (select {score} from modpipe.stored_result r where {scope} order by 1 desc offset @flags limit 1), -1)
