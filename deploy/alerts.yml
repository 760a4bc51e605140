# Example Prometheus rules for workers that run with --listen.
groups:
  - name: modpipe
    rules:
      - alert: ModpipePostsLost
        # The second half catches a loss that a worker found before its first scrape.
        expr: increase(modpipe_offsets_lost_total[1h]) > 0 or (modpipe_offsets_lost_total > 0 unless modpipe_offsets_lost_total offset 1h)
        labels: { severity: page }
        annotations:
          summary: Retention removed posts before they were read. The log has the offsets; backfill them.
      - alert: ModpipeNotReady
        expr: modpipe_ready == 0
        for: 10m
        labels: { severity: page }
        annotations:
          summary: A worker is waiting for the endpoint, Postgres or Kafka. /readyz says which, and why.
      - alert: ModpipeNoWorker
        expr: absent(modpipe_ready)
        for: 5m
        labels: { severity: page }
        annotations:
          summary: No worker is running.
      - alert: ModpipeFallingBehind
        expr: sum(modpipe_consumer_lag) > 10000 and deriv(sum(modpipe_consumer_lag)[30m:1m]) > 0
        for: 30m
        labels: { severity: warn }
        annotations:
          summary: Posts arrive faster than they are scored. If the quota is used up, more workers will not help.
      - alert: ModpipeQuotaNearlyUsed
        expr: 60 * sum(rate(modpipe_quota_tokens_total[1h])) / max(modpipe_quota_limit{limit="tpm"} > 0) > 0.8
        for: 1h
        labels: { severity: warn }
        annotations:
          summary: The stream uses over 80% of the token quota.
      - alert: ModpipeLimitsTooHigh
        expr: min(modpipe_quota_scale) < 0.6
        for: 30m
        labels: { severity: warn }
        annotations:
          summary: The endpoint allows far less than the configured limits. Check --tier, and who else uses the account.
      - alert: ModpipeDeadLetters
        expr: sum(rate(modpipe_posts_total{outcome=~"dead|incomplete"}[15m])) / sum(rate(modpipe_posts_total[15m])) > 0.01
        for: 15m
        labels: { severity: warn }
        annotations:
          summary: Over 1% of the posts are not fully scored. See modpipe dead-letters list.
      - alert: ModpipeModelChanged
        expr: increase(modpipe_model_changes_total[1d]) > 0
        labels: { severity: warn }
        annotations:
          summary: The model changed behind its name. Run modpipe rescore --sample 2000, then modpipe drift.
