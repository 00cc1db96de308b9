# GEOADJUST_PASSWORD=... docker compose up --detach --scale worker=4

x-client: &client
  build: .
  environment:
    GEOADJUST_DATABASE_URL: postgresql://geoadjust_owner@db/geoadjust
    # Apart from the URL, so that it needs no escaping.
    PGPASSWORD: ${GEOADJUST_PASSWORD:?Set GEOADJUST_PASSWORD}

services:
  db:
    # This image is for amd64. On Arm, name a build for that in GEOADJUST_POSTGIS_IMAGE.
    image: ${GEOADJUST_POSTGIS_IMAGE:-postgis/postgis:18-3.6}
    entrypoint:
      - sh
      - -c
      - |
        if [ -e /var/lib/postgresql/PG_VERSION ]; then
          echo "This volume holds a map of PostgreSQL $$(cat /var/lib/postgresql/PG_VERSION)." \
            "Move it as docs/operations.md says under Docker. Nothing was changed." >&2
          exit 1
        fi
        exec docker-entrypoint.sh "$$@"
      - sh
    command: [postgres, -c, shared_buffers=512MB, -c, work_mem=64MB, -c, max_wal_size=4GB]
    environment:
      POSTGRES_USER: geoadjust_owner
      POSTGRES_DB: geoadjust
      POSTGRES_PASSWORD: ${GEOADJUST_PASSWORD:?Set GEOADJUST_PASSWORD}
    ports:
      - "127.0.0.1:${GEOADJUST_PORT:-5432}:5432"
    volumes:
      - map:/var/lib/postgresql
    shm_size: 1gb
    healthcheck:
      # Over TCP, because the server that first sets up the volume answers on its socket only.
      test: [CMD, pg_isready, --host=127.0.0.1, --username=geoadjust_owner, --dbname=geoadjust]
      interval: 2s
      retries: 60
    restart: unless-stopped

  migrate:
    <<: *client
    command: [init]
    depends_on:
      db:
        condition: service_healthy

  worker:
    <<: *client
    command: [worker]
    depends_on:
      migrate:
        condition: service_completed_successfully
    deploy:
      replicas: 2
    stop_grace_period: 2m
    restart: unless-stopped

volumes:
  map:
