select current_setting('transaction_read_only') = 'off' and coalesce(
    (select has_schema_privilege(oid, 'create') from pg_namespace where nspname = 'modpipe'),
    has_database_privilege(current_database(), 'create'))
