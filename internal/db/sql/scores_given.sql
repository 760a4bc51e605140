-- Starts each statement of an import. The last score for an id counts.
with given as (
    select distinct on (id) id, score, nullif(text, '') as text, case when text <> '' then hash end as text_hash,
        nullif(created_at, '0001-01-01Z') as created_at
    from unnest(@ids::text[], @scores::float8[], @texts::text[], @hashes::bigint[], @times::timestamptz[])
        with ordinality as g (id, score, text, hash, created_at, n)
    order by id, n desc
)
