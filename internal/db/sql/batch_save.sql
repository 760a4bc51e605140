update modpipe.batch_job set file_id = nullif($3, ''), batch_id = nullif($4, ''), lines = $5, max_lines = $6
where owner = $1 and holder = $2
