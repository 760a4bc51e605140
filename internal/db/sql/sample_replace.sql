delete from modpipe.sample s
where s.drawn_at <> now() and s.category = @category
    and exists (select from modpipe.stored_result r where r.source = s.source and r.id = s.id and {scope})
