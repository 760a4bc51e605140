-- The lock keeps an erasure from passing between the look and the insert. A post that is being written is left out.
insert into modpipe.canary_post (model, source, id, text_hash, slot, memory)
select $1, source, id, text_hash, $5, $6 from modpipe.post
where (source, id, text_hash) = ($2, $3, $4) for share skip locked
on conflict do nothing
