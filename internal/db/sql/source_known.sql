select $1 = '' or exists (select from modpipe.post where source = $1)
    or exists (select from modpipe.dead_letter where source = $1)
