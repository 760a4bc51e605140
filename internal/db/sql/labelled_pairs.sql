select count(*)
from (select distinct source, id from modpipe.label) l,
    lateral (select from modpipe.stored_result r where r.source = l.source and r.id = l.id and {from} limit 1) older,
    lateral (select from modpipe.stored_result r where r.source = l.source and r.id = l.id and {to} limit 1) newer
