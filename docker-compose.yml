# The local stack in containers: `docker compose up --build`. Nothing is kept once it stops.
# From the host: Kafka at 127.0.0.1:9092, the registry at 127.0.0.1:8081, the status page at 127.0.0.1:8080,
# and the test exchange's control API at 127.0.0.1:8090.
name: flexbus

x-flexbus: &flexbus
  build: .
  init: true
  environment: &kafka
    FLEXBUS_BOOTSTRAP_SERVERS: kafka:19092
    FLEXBUS_REGISTRY_URL: http://registry:8080/apis/ccompat/v6
  depends_on:
    kafka: { condition: service_healthy }
    registry: { condition: service_healthy }

x-patience: &patience
  interval: 2s
  timeout: 10s
  retries: 60

x-ready: &ready
  <<: *patience
  test: [CMD, python, -c, "import urllib.request as u; u.urlopen('http://127.0.0.1:9100/readyz')"]

services:
  kafka:
    image: apache/kafka:4.1.2
    ports: ["127.0.0.1:9092:9092"]
    # The registry forgets its schemas when it stops, so the records that name them must go too.
    tmpfs: ["/tmp/kafka-data:mode=1777"]
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LOG_DIRS: /tmp/kafka-data
      KAFKA_LISTENERS: HOST://:9092,INTERNAL://:19092,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: HOST://127.0.0.1:9092,INTERNAL://kafka:19092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: HOST:PLAINTEXT,INTERNAL:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: INTERNAL
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@kafka:9093
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: 0
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
      KAFKA_TRANSACTION_ABORT_TIMED_OUT_TRANSACTION_CLEANUP_INTERVAL_MS: 1000
    healthcheck:
      <<: *patience
      test: [CMD, /opt/kafka/bin/kafka-broker-api-versions.sh, --bootstrap-server, "kafka:19092"]

  registry:
    image: apicurio/apicurio-registry-mem:2.3.1.Final
    ports: ["127.0.0.1:8081:8080"]
    healthcheck:
      <<: *patience
      test: [CMD, bash, -c, "exec 3<>/dev/tcp/127.0.0.1/8080"]

  agents:
    <<: *flexbus
    command: [agents, --metrics-port, "9100"]
    healthcheck: *ready

  # Two hosts make the feed. `docker compose pause bridge` shows the other taking over.
  bridge:
    <<: *flexbus
    command: [bridge, --feed, demo, --host, a, --state-dir, /state, --clock, feed, --metrics-port, "9100"]
    tmpfs: &state ["/state:mode=1777"]
    healthcheck: *ready

  bridge-b:
    <<: *flexbus
    command: [bridge, --feed, demo, --host, b, --state-dir, /state, --clock, feed, --metrics-port, "9101"]
    tmpfs: *state
    network_mode: service:bridge
    depends_on:
      bridge: { condition: service_healthy }
    healthcheck:
      <<: *patience
      test: [CMD, python, -c, "import urllib.request as u; u.urlopen('http://127.0.0.1:9101/readyz')"]

  # It shares the bridges' network namespace, so the multicast never leaves that loopback interface.
  simulator:
    <<: *flexbus
    command: [simulate, demo, --speed, "1000"]
    network_mode: service:bridge
    depends_on:
      agents: { condition: service_healthy }
      bridge: { condition: service_healthy }
      bridge-b: { condition: service_healthy }

  # It has agents and a bridge of its own, and the topics exchange.*. Its log shows its token, unless
  # FLEXBUS_CONTROL_TOKEN is set where compose is run.
  exchange:
    <<: *flexbus
    command: [up, --exchange, --json, --bootstrap-servers, "kafka:19092", --prefix, exchange,
              --control-host, 0.0.0.0, --control-port, "8090"]
    environment:
      <<: *kafka
      FLEXBUS_CONTROL_TOKEN: ${FLEXBUS_CONTROL_TOKEN:-}
    ports: ["127.0.0.1:8090:8090"]

  status:
    <<: *flexbus
    command: [serve, --host, 0.0.0.0, --port, "8080"]
    ports: ["127.0.0.1:8080:8080"]
    depends_on:
      agents: { condition: service_healthy }
