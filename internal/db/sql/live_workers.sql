select report from modpipe.worker where seen_at > now() - interval '10 seconds' order by report ->> 'started_at'
