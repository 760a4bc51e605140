select coalesce(metadata ->> @field::text, metadata #>> @path::text[]),
    count(*), count(*) filter (where flagged), count(*) - count(flagged)
from modpipe.stored_result r where {scope} group by 1 order by 3 desc, 2 desc, 1 limit @limit
