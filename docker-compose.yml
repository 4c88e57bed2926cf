# The production stack: see docs/cluster.md. It needs POSTGRES_PASSWORD and BERTH_PUBLIC_URL, for example in `.env`.
#
# All services share one network namespace, and all but Berth listen on its loopback. So Temporal, its Web UI and
# PostgreSQL cannot be reached from the host, from other containers or from the network: only through Berth's port.
#
# Every client of PostgreSQL gets the password in PGPASSWORD. Temporal's own variables pass it through a YAML template
# and a URL, which change a double quote, a backslash or a space.

x-inside: &inside
  network_mode: service:network
  # With unless-stopped, Docker 20.10 leaves every service down after a crash of its daemon.
  restart: always

x-health: &health
  interval: 5s
  timeout: 5s
  retries: 30

services:
  # Holds the namespace, so that any of the others can restart.
  network:
    image: busybox:1.37.0
    command: [sleep, infinity]
    init: true
    restart: always
    ports: ["7780:7780"]

  postgres:
    <<: *inside
    image: postgres:16.10-bookworm
    # Each of Temporal's four services may open 30 connections and each control process 11, and the default is 100.
    command: [postgres, -c, listen_addresses=127.0.0.1, -c, max_connections=200]
    environment:
      POSTGRES_USER: berth
      POSTGRES_DB: berth
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?choose a password for PostgreSQL}
      POSTGRES_INITDB_ARGS: --auth-host=scram-sha-256
    volumes:
      - postgres:/var/lib/postgresql/data
      - ./deploy/databases.sql:/docker-entrypoint-initdb.d/databases.sql:ro
    healthcheck:
      <<: *health
      test: [CMD, pg_isready, -h, 127.0.0.1, -U, berth]

  temporal-schema:
    image: temporalio/admin-tools:1.32.0
    network_mode: service:network
    entrypoint: [sh, /temporal-schema.sh]
    environment:
      PGPASSWORD: ${POSTGRES_PASSWORD:?choose a password for PostgreSQL}
    volumes:
      - ./deploy/temporal-schema.sh:/temporal-schema.sh:ro
    depends_on:
      postgres: { condition: service_healthy }

  temporal:
    <<: *inside
    image: temporalio/server:1.32.0
    command: [sh, /temporal-server.sh]
    environment:
      DB_PORT: "5432"
      POSTGRES_SEEDS: 127.0.0.1
      POSTGRES_USER: berth
      PGPASSWORD: ${POSTGRES_PASSWORD:?choose a password for PostgreSQL}
      BIND_ON_IP: 127.0.0.1
      # Its heap is small, and at Go's default would be collected several times a second under load.
      GOGC: "300"
      # Fixed for the life of the cluster.
      NUM_HISTORY_SHARDS: "16"
      DYNAMIC_CONFIG_FILE_PATH: /etc/temporal/berth.yaml
    volumes:
      - ./deploy/temporal-server.sh:/temporal-server.sh:ro
      - ./deploy/temporal-dynamic-config.yaml:/etc/temporal/berth.yaml:ro
    depends_on:
      temporal-schema: { condition: service_completed_successfully }
    healthcheck:
      <<: *health
      test: [CMD, nc, -z, 127.0.0.1, "7233"]

  temporal-ui:
    <<: *inside
    image: temporalio/ui:2.54.1
    volumes:
      - ./deploy/temporal-ui.yaml:/home/ui-server/config/docker.yaml:ro
    depends_on:
      temporal: { condition: service_healthy }
    healthcheck:
      <<: *health
      # The port is not the image's default, so this passes only if the file above has been read.
      test: [CMD, nc, -z, 127.0.0.1, "8233"]

  berth:
    <<: *inside
    build: .
    init: true
    environment:
      BERTH_PUBLIC_URL: ${BERTH_PUBLIC_URL:?the address at which runners reach this machine, such as https://head.lab:7780}
      # Only one port is published, so apps need a domain, or else the ports that you publish and name here.
      BERTH_APP_URL: ${BERTH_APP_URL:-}
      BERTH_APP_PORTS: ${BERTH_APP_PORTS:-off}
      BERTH_DATABASE_URL: postgres://berth@127.0.0.1/berth
      PGPASSWORD: ${POSTGRES_PASSWORD:?choose a password for PostgreSQL}
      TEMPORAL_ADDRESS: 127.0.0.1:7233
      BERTH_TEMPORAL_UI_URL: http://127.0.0.1:8233
    volumes:
      - berth:/var/lib/berth
    depends_on:
      temporal: { condition: service_healthy }
      temporal-ui: { condition: service_healthy }
    healthcheck:
      <<: *health
      # Each check starts Node, and no service waits for this one.
      interval: 20s
      test: [CMD, node, -e, "fetch('http://127.0.0.1:7780/readyz').then((reply) => process.exit(reply.ok ? 0 : 1))"]

volumes:
  postgres:
  berth:
