-- The rows are picked by their addresses first, which are much cheaper to sort than all their scores.
select {columns} from modpipe.stored_result r
where {scope} and r.address = any(array(
    select address from modpipe.stored_result r where {scope} order by {shuffled} limit @size))
order by {shuffled} limit @size
