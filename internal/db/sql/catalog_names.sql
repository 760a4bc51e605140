-- Returns up to $1 sources, by skipping through the index, and the categories that have no column.
with recursive sources (name) as (
    select min(source) from modpipe.post
    union all
    select (select min(source) from modpipe.post where source > name) from sources where name is not null
)
select array(select name from sources where name is not null limit $1), array(
    select distinct jsonb_object_keys(extra -> 'scores')
    from modpipe.model m, lateral (
        select extra from modpipe.stored_result r
        where (r.model, r.revision) = (m.name, m.revision) and extra is not null limit 50) r
    order by 1)
