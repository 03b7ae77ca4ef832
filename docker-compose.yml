# Its password and settings come from .env: see docs/operator/containers.md.
x-doseward: &doseward
  build: .
  # Longer than the time that requests get to finish. Docker's own 10 s would cut them off.
  stop_grace_period: 30s
  volumes:
    # The host's private CA, or an empty file. The image's public CAs are trusted either way.
    - type: bind
      source: ${SSL_CERT_FILE:-/dev/null}
      target: /etc/doseward/ca.pem
      read_only: true
  environment:
    SSL_CERT_FILE: /etc/doseward/ca.pem
    DOSEWARD_DATABASE_URL: postgresql://doseward@postgres/doseward
    # Apart from the URL, so that it needs no escaping.
    PGPASSWORD: ${POSTGRES_PASSWORD:?Set POSTGRES_PASSWORD in .env; there is no default}
    # A proxy on the host arrives from the network's gateway. Unless that is named here, cookies are not marked Secure.
    FORWARDED_ALLOW_IPS: ${FORWARDED_ALLOW_IPS:-127.0.0.1}
    # A container sees only the variables that are listed. An empty one leaves the default.
    DOSEWARD_SECRET_KEY: ${DOSEWARD_SECRET_KEY:-}
    DOSEWARD_LOG_LEVEL: ${DOSEWARD_LOG_LEVEL:-}
    DOSEWARD_RATE_LIMIT_PER_MINUTE: ${DOSEWARD_RATE_LIMIT_PER_MINUTE:-}
    DOSEWARD_JOB_LEASE_SECONDS: ${DOSEWARD_JOB_LEASE_SECONDS:-}
    DOSEWARD_SESSION_IDLE_MINUTES: ${DOSEWARD_SESSION_IDLE_MINUTES:-}
    DOSEWARD_OUTBOUND_HOSTS: ${DOSEWARD_OUTBOUND_HOSTS:-}
    DOSEWARD_OUTBOUND_TIMEOUT_SECONDS: ${DOSEWARD_OUTBOUND_TIMEOUT_SECONDS:-}
    DOSEWARD_SIMULATION_HOURS: ${DOSEWARD_SIMULATION_HOURS:-}
    DOSEWARD_SIMULATION_MEMORY_MB: ${DOSEWARD_SIMULATION_MEMORY_MB:-}
    DOSEWARD_DASK_SCHEDULER: ${DOSEWARD_DASK_SCHEDULER:-}

# Dask has no authentication, so its ports are never published.
x-dask: &dask
  build: .
  profiles: ["dask"]
  entrypoint: ["dask"]
  restart: unless-stopped
  healthcheck:
    disable: true

services:
  postgres:
    image: postgres:16
    restart: unless-stopped
    environment:
      POSTGRES_USER: doseward
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?Set POSTGRES_PASSWORD in .env; there is no default}
    volumes:
      - postgres:/var/lib/postgresql/data
    healthcheck:
      # Over TCP: while it initialises, the image runs a temporary server on its socket.
      test: ["CMD", "pg_isready", "--host", "127.0.0.1", "--username", "doseward"]
      interval: 2s
      retries: 30

  migrate:
    <<: *doseward
    command: ["migrate"]
    depends_on:
      postgres:
        condition: service_healthy

  api:
    <<: *doseward
    command: ["serve", "--host", "0.0.0.0", "--no-worker"]
    restart: unless-stopped
    ports:
      - "127.0.0.1:8000:8000"
    depends_on:
      migrate:
        condition: service_completed_successfully

  worker:
    <<: *doseward
    command: ["worker"]
    restart: unless-stopped
    healthcheck:
      disable: true
    depends_on:
      migrate:
        condition: service_completed_successfully

  # DOSEWARD_DASK_SCHEDULER=tcp://dask-scheduler:8786 docker compose --profile dask up
  dask-scheduler:
    <<: *dask
    command: ["scheduler", "--no-dashboard"]

  dask-worker:
    <<: *dask
    command: ["worker", "tcp://dask-scheduler:8786", "--nthreads", "1", "--no-dashboard"]
    deploy:
      replicas: 2
    depends_on:
      - dask-scheduler

volumes:
  postgres:
