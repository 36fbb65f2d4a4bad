# docs/operating.md says what goes in .env, earshare.env and master.key.
name: earshare

x-confined: &confined
  restart: unless-stopped
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-earshare: &earshare
  <<: *confined
  image: earshare
  build: {context: .., dockerfile: deploy/Dockerfile}
  init: true
  read_only: true
  tmpfs: [/tmp]
  env_file: [earshare.env]
  environment:
    EARSHARE_SITE_URL: ${EARSHARE_SITE_URL:?}
    EARSHARE_DATABASE_URL: postgresql://earshare:${DATABASE_PASSWORD:?}@database/earshare
    EARSHARE_BROKER_URL: redis://:${BROKER_PASSWORD:?}@broker/0
    EARSHARE_STORAGE_URL: ${EARSHARE_STORAGE_URL:-/var/lib/earshare-store}
    EARSHARE_REGISTER_URL: ${EARSHARE_REGISTER_URL:-/var/lib/earshare-register}
    EARSHARE_MASTER_KEY_FILE: /run/secrets/master_key
  secrets: [master_key]
  volumes:
    - /var/lib/earshare
    - store:/var/lib/earshare-store
    - register:/var/lib/earshare-register
  depends_on:
    database: {condition: service_healthy}
    broker: {condition: service_started}

services:
  web:
    <<: *earshare
    command: [web, --bind, "0.0.0.0:8000"]
    stop_grace_period: 30s
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:8000/health/ready')"]
      start_period: 2m
  worker:
    <<: *earshare
    command: [worker, --queues, "ingest,release"]
    stop_grace_period: 2m
  analyst:
    <<: *earshare
    command: [worker, --queues, analytics]
    stop_grace_period: 2m
  proxy:
    <<: *confined
    build: {context: ., dockerfile: proxy.Dockerfile}
    environment:
      EARSHARE_SITE_URL: ${EARSHARE_SITE_URL:?}
      EARSHARE_UPSTREAM: web:8000
    sysctls: {net.ipv4.ip_unprivileged_port_start: 0}
    ports: ["80:80", "443:443"]
    volumes: ["certificates:/data"]
  database:
    <<: *confined
    image: postgres:15
    user: postgres
    environment: {POSTGRES_USER: earshare, POSTGRES_PASSWORD: "${DATABASE_PASSWORD:?}"}
    volumes: ["database:/var/lib/postgresql/data"]
    healthcheck:
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, earshare]
      interval: 5s
  broker:
    <<: *confined
    image: redis:7
    user: redis
    command: [redis-server, --save, "", --requirepass, "${BROKER_PASSWORD:?}"]

secrets:
  master_key: {file: master.key}

volumes: {certificates: {}, database: {}, register: {}, store: {}}
