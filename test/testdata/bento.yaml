# modpipe's job as a Bento stream, for "make bench BENTO=path". BENTO_CONFIG names another.
http:
  enabled: false
logger:
  level: ERROR

input:
  kafka_franz:
    seed_brokers: ["${BROKERS}"]
    consumer_group: peer
    topics: ["posts"]
    transaction_isolation_level: read_committed
    batching:
      count: 32
      period: 20ms

pipeline:
  threads: ${THREADS}
  processors:
    - branch:
        request_map: root = this.text.quote()
        processors:
          - archive:
              format: json_array
          - mapping: |
              root.model = "omni-moderation-latest"
              root.input = this
          - http:
              verb: POST
              url: ${OPENAI_BASE_URL}/moderations
              headers:
                Authorization: Bearer ${OPENAI_API_KEY}
          - mapping: root = this.results
          - unarchive:
              format: json_array
        result_map: root.verdict = this

output:
  sql_insert:
    driver: postgres
    dsn: ${DATABASE_URL}
    max_in_flight: 8
    table: modpipe.results
    columns: [id, text, flagged, category_scores, categories]
    args_mapping: |
      let v = this.verdict
      root = [this.id, this.text, $v.flagged, $v.category_scores.string(), $v.categories.string()]
    suffix: >-
      on conflict (id) do update set (text, flagged, category_scores, categories) =
      (excluded.text, excluded.flagged, excluded.category_scores, excluded.categories)
