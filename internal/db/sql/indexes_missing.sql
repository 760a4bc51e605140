-- Lists the indexes for reports that are absent, or whose build was interrupted.
select name, definition from modpipe.report_index
where not exists (select from pg_index where indexrelid = to_regclass('modpipe.' || name) and indisvalid)
