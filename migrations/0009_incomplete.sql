-- What it takes to complete a post later, and to apply a record that holds only a part of it.

alter table modpipe.post
    -- A JSON list, kept only while an image of the post is unscored.
    add column image_urls jsonb,
    -- Eight bytes each: text_hash, then a hash of each paragraph and image. Null if the column text tells as much.
    add column pieces bytea,
    -- What partial records have added since the last whole one, whose version the row keeps. See store/partial.go.
    add column amendment jsonb;
alter table modpipe.past_result add column image_urls jsonb, add column pieces bytea, add column amendment jsonb;
create index on modpipe.post (source, id) where amendment is not null;
create or replace view modpipe.stored_result as
select * from (
    select true as is_current, ctid as address, * from modpipe.post
    union all
    select false, ctid, * from modpipe.past_result
) r where revision is not null;

alter table modpipe.dead_letter add column partial boolean not null default false;

-- Triggers clear the columns, so that an erasure by a release that does not know them leaves nothing either.
create function modpipe.drop_leftovers() returns trigger language plpgsql as $$
begin
    new.image_urls := null;
    if new.erased or tg_table_name = 'past_result' then
        new.pieces := null;
        new.amendment := null;
    end if;
    return new;
end $$;

create trigger drop_leftovers before update on modpipe.post for each row
    when (new.erased or new.problem is null and new.image_urls is not null)
    execute function modpipe.drop_leftovers();
create trigger drop_leftovers before insert on modpipe.past_result for each row
    when (new.image_urls is not null or new.pieces is not null or new.amendment is not null)
    execute function modpipe.drop_leftovers();
