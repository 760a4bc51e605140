select n - 1
from unnest($1::text[], $2::text[], $3::bigint[], $4::bigint[]) with ordinality as v (source, id, lane, seq, n)
join modpipe.post p using (source, id)
where (p.lane, p.seq) <> (v.lane, v.seq)
