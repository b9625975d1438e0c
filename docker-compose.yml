# Run deploy/make-secrets once, then `docker compose up --build --detach`. See docs/deploy.md.

x-service: &service
  restart: unless-stopped
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  logging:
    driver: json-file
    options: {max-size: 10m, max-file: "5"}

x-mortmon: &mortmon
  <<: *service
  build: {context: ., dockerfile: deploy/Dockerfile}
  init: true
  read_only: true
  tmpfs: [/tmp]
  depends_on:
    kafka: {condition: service_healthy}

x-worker: &worker
  <<: *mortmon
  command:
    - mortmon
    - worker
    - --config=/etc/mortmon/monitor.toml
    - --data=/var/lib/mortmon/state
    - --broker=kafka:9092
    - --host=0.0.0.0
    - --port=8080
  environment:
    MORTMON_READ_TOKEN_FILE: /run/secrets/read_token
    MORTMON_INGEST_TOKEN_FILE: /run/secrets/ingest_token
    MORTMON_ADMIN_TOKEN_FILE: /run/secrets/admin_token
  secrets: [read_token, ingest_token, admin_token]
  networks: [events, monitoring]
  stop_grace_period: 30s
  healthcheck:
    test:
      - CMD
      - python
      - -c
      - import http.client as h; c = h.HTTPConnection('127.0.0.1:8080', timeout=5); c.request('GET', '/readyz'); raise SystemExit(c.getresponse().status != 200)
    interval: 10s
    timeout: 10s
    retries: 6
    start_period: 5m

services:
  kafka:
    <<: *service
    image: apache/kafka:4.1.1
    # No port is published: the broker asks for no password, and its topics hold personal data.
    networks: [events]
    environment:
      KAFKA_NODE_ID: "1"
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: PLAINTEXT://:9092,CONTROLLER://localhost:9093
      KAFKA_ADVERTISED_LISTENERS: PLAINTEXT://kafka:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: PLAINTEXT
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      # The workers create the topics. A journal made by default would expire.
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: "1"
      # With no replica, a record is safe from a power cut only once it is on disk.
      KAFKA_LOG_FLUSH_INTERVAL_MESSAGES: "1"
    volumes:
      - kafka:/var/lib/kafka/data
    stop_grace_period: 1m
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-topics.sh, --bootstrap-server, "kafka:9092", --list]
      interval: 15s
      timeout: 20s
      retries: 8
      start_period: 1m

  worker-1:
    <<: *worker
    ports: ["127.0.0.1:8080:8080"]
    volumes:
      - ./deploy/mortmon:/etc/mortmon:ro
      - worker-1:/var/lib/mortmon

  worker-2:
    <<: *worker
    ports: ["127.0.0.1:8081:8080"]
    volumes:
      - ./deploy/mortmon:/etc/mortmon:ro
      - worker-2:/var/lib/mortmon

  # Simulated lives. Delete this service for a real book.
  feed:
    <<: *mortmon
    command:
      - python
      - -m
      - monitor.demo.feed
      - --config=/etc/mortmon/monitor.toml
      - --to=kafka://kafka:9092
      - --pause=5
    networks: [events]
    volumes:
      - ./deploy/mortmon:/etc/mortmon:ro

  prometheus:
    <<: *service
    image: prom/prometheus:v3.5.1
    command:
      - --config.file=/etc/prometheus/prometheus.yml
      - --storage.tsdb.path=/prometheus
      - --storage.tsdb.retention.time=2y
      - --web.listen-address=0.0.0.0:9090
      - --web.external-url=http://127.0.0.1:9090
      # Serves the runbook, to which every alert links.
      - --web.user-assets=/srv/docs
    ports: ["127.0.0.1:9090:9090"]
    networks: [monitoring]
    secrets: [read_token]
    volumes:
      - ./deploy/prometheus:/etc/prometheus:ro
      - ./docs:/srv/docs:ro
      - prometheus:/prometheus
    healthcheck:
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:9090/-/ready"]
      interval: 10s
      timeout: 5s
      retries: 6
      start_period: 1m

  alertmanager:
    <<: *service
    image: prom/alertmanager:v0.28.1
    command:
      - --config.file=/etc/alertmanager/alertmanager.yml
      - --storage.path=/alertmanager
      # It forgets what it has sent after this long, so this must exceed every repeat_interval.
      - --data.retention=240h
      - --web.listen-address=0.0.0.0:9093
      - --web.external-url=http://127.0.0.1:9093
      - --cluster.listen-address=
    ports: ["127.0.0.1:9093:9093"]
    networks: [monitoring]
    volumes:
      - ./deploy/alertmanager:/etc/alertmanager:ro
      - alertmanager:/alertmanager
    healthcheck:
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:9093/-/ready"]
      interval: 10s
      timeout: 5s
      retries: 6

  grafana:
    <<: *service
    image: grafana/grafana:12.4.3
    environment:
      GF_SECURITY_ADMIN_PASSWORD__FILE: /run/secrets/grafana_password
      GF_SECURITY_SECRET_KEY__FILE: /run/secrets/grafana_key
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/alarms.json
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
      GF_SNAPSHOTS_EXTERNAL_ENABLED: "false"
    ports: ["127.0.0.1:3000:3000"]
    networks: [monitoring]
    secrets: [grafana_password, grafana_key]
    volumes:
      - ./deploy/grafana/provisioning/datasources:/etc/grafana/provisioning/datasources:ro
      - ./deploy/grafana/provisioning/dashboards:/etc/grafana/provisioning/dashboards:ro
      - ./deploy/grafana/dashboards:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana
    healthcheck:
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:3000/api/health"]
      interval: 10s
      timeout: 5s
      retries: 6
      start_period: 1m

networks:
  events: {}
  monitoring: {}

volumes:
  kafka: {}
  worker-1: {}
  worker-2: {}
  prometheus: {}
  alertmanager: {}
  grafana: {}

secrets:
  read_token: {file: ./deploy/secrets/read_token}
  ingest_token: {file: ./deploy/secrets/ingest_token}
  admin_token: {file: ./deploy/secrets/admin_token}
  grafana_password: {file: ./deploy/secrets/grafana_password}
  grafana_key: {file: ./deploy/secrets/grafana_key}
