select count(*) filter (where not {done} and {whole}),
    count(*) filter (where {done}),
    count(*) filter (where not {done} and not {whole})
from modpipe.stored_result r where {chosen}
