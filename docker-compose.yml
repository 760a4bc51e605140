# Kafka, Postgres, workers and the dashboard on one machine. docs/deployment.md says how to start it.
name: modpipe

x-modpipe: &modpipe
  build: .
  restart: unless-stopped
  read_only: true
  cap_drop: [ALL]

x-database-url: &database-url postgres://modpipe:${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD in .env}@postgres:5432/modpipe?sslmode=disable

x-health: &health
  interval: 5s
  timeout: 10s
  retries: 12

services:
  kafka:
    image: apache/kafka:4.1.2
    restart: unless-stopped
    ports: ["127.0.0.1:9092:9092"]
    volumes: ["kafka:/var/lib/kafka/data"]
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: INSIDE://:19092,OUTSIDE://:9092,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: INSIDE://kafka:19092,OUTSIDE://127.0.0.1:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: INSIDE:PLAINTEXT,OUTSIDE:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: INSIDE
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
    healthcheck:
      <<: *health
      test: [CMD, /opt/kafka/bin/kafka-topics.sh, --bootstrap-server, "localhost:19092", --list]
      interval: 15s

  # modpipe never creates a topic, so this does.
  topics:
    image: apache/kafka:4.1.2
    depends_on:
      kafka: { condition: service_healthy }
    entrypoint: [sh, -ec]
    command:
      - for topic in posts verdicts; do
        /opt/kafka/bin/kafka-topics.sh --bootstrap-server kafka:19092 --create --if-not-exists --partitions 6 --topic $$topic;
        done

  postgres:
    image: postgres:17-alpine
    restart: unless-stopped
    ports: ["127.0.0.1:5432:5432"]
    volumes: ["postgres:/var/lib/postgresql/data"]
    shm_size: 512mb # for parallel queries
    environment:
      POSTGRES_USER: modpipe
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD in .env}
    healthcheck:
      <<: *health
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, modpipe]

  worker:
    <<: *modpipe
    command: [run, --brokers, "kafka:19092", --topic, posts, --output-topic, verdicts, --listen, "0.0.0.0:9090"]
    environment:
      DATABASE_URL: *database-url
      OPENAI_API_KEY: ${OPENAI_API_KEY:-}
      OPENAI_BASE_URL: ${OPENAI_BASE_URL:-https://api.openai.com/v1}
      MODPIPE_TIER: ${MODPIPE_TIER:-1}
    depends_on:
      topics: { condition: service_completed_successfully }
      postgres: { condition: service_healthy }
      stand-in: { condition: service_healthy, required: false }
    stop_grace_period: 35s # longer than the drain and the last commit
    healthcheck:
      <<: *health
      test: [CMD, wget, -qO-, "http://127.0.0.1:9090/readyz"]

  dashboard:
    <<: *modpipe
    command: [serve, --listen, "0.0.0.0:8080"]
    ports: ["127.0.0.1:8080:8080"]
    environment:
      DATABASE_URL: *database-url
      MODPIPE_TOKEN: ${MODPIPE_TOKEN:?set MODPIPE_TOKEN in .env}
    depends_on:
      postgres: { condition: service_healthy }
    healthcheck:
      <<: *health
      test: [CMD, wget, -qO-, "http://127.0.0.1:8080/healthz"]

  stand-in:
    <<: *modpipe
    profiles: [stand-in]
    command: [stand-in, --listen, "0.0.0.0:8099"]
    healthcheck:
      <<: *health
      test: [CMD, wget, -qO-, "http://127.0.0.1:8099/healthz"]

volumes:
  kafka:
  postgres:
