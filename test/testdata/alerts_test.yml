# promtool's tests of the example rules: each alert fires on its fault, and none on a healthy worker.
rule_files: [../../deploy/alerts.yml]
tests:
  - name: a healthy worker
    interval: 1m
    input_series:
      - {series: 'modpipe_ready', values: 1x150}
      - {series: 'modpipe_offsets_lost_total', values: 0x150}
      - {series: 'modpipe_consumer_lag', values: 20x150}
      - {series: 'modpipe_quota_tokens_total', values: 0+5000x150}
      - {series: 'modpipe_quota_limit{limit="tpm"}', values: 10000x150}
      - {series: 'modpipe_quota_scale', values: 1x150}
      - {series: 'modpipe_posts_total{outcome="scored"}', values: 0+1000x150}
      - {series: 'modpipe_posts_total{outcome="dead"}', values: 0+1x150}
      - {series: 'modpipe_model_changes_total', values: 0x150}
    promql_expr_test:
      - {expr: ALERTS, eval_time: 140m, exp_samples: []}
  - name: a worker with every fault
    interval: 1m
    input_series:
      - {series: 'modpipe_ready', values: 0x150}
      - {series: 'modpipe_offsets_lost_total', values: 0x120 5x30}
      - {series: 'modpipe_consumer_lag', values: 20000+100x150}
      - {series: 'modpipe_quota_tokens_total', values: 0+9500x150}
      - {series: 'modpipe_quota_limit{limit="tpm"}', values: 10000x150}
      - {series: 'modpipe_quota_scale', values: 0.5x150}
      - {series: 'modpipe_posts_total{outcome="scored"}', values: 0+1000x150}
      - {series: 'modpipe_posts_total{outcome="dead"}', values: 0+50x150}
      - {series: 'modpipe_model_changes_total', values: 0x120 1x30}
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 140m
        exp_samples:
          - {labels: '{alertname="ModpipePostsLost"}', value: 1}
          - {labels: '{alertname="ModpipeNotReady"}', value: 1}
          - {labels: '{alertname="ModpipeFallingBehind"}', value: 1}
          - {labels: '{alertname="ModpipeQuotaNearlyUsed"}', value: 1}
          - {labels: '{alertname="ModpipeLimitsTooHigh"}', value: 1}
          - {labels: '{alertname="ModpipeDeadLetters"}', value: 1}
          - {labels: '{alertname="ModpipeModelChanged"}', value: 1}
  - name: a loss before the first scrape, and then no worker
    interval: 1m
    input_series:
      - {series: 'modpipe_offsets_lost_total', values: 5x20}
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 10m
        exp_samples:
          - {labels: '{alertname="ModpipePostsLost"}', value: 1}
          - {labels: '{alertname="ModpipeNoWorker"}', value: 1}
