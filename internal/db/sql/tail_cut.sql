-- Returns the score over which neither table has more than @rows results. It reads only the category's indexes.
select greatest({high},
    (select {column} from modpipe.post where {column} >= {high} order by 1 desc offset @rows limit 1),
    (select {column} from modpipe.past_result where {column} >= {high} order by 1 desc offset @rows limit 1))
