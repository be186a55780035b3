# docker compose up --scale worker=N
x-evi: &evi
  build: .
  init: true
  restart: unless-stopped
  environment:
    EVI_REDIS_URL: redis://redis:6379/0
    EVI_API_KEYS: ${EVI_API_KEYS:-}
  depends_on:
    redis:
      condition: service_healthy

services:
  redis:
    image: redis:7-alpine
    command: [redis-server, --appendonly, "yes", --appendfsync, always, --maxmemory-policy, noeviction, --save, ""]
    restart: unless-stopped
    volumes: [store:/data]
    healthcheck:
      test: [CMD, redis-cli, -e, exists, "evi:meta"]
      interval: 2s
      retries: 60

  api:
    <<: *evi
    # Inside its container it must listen on every address. Only the host's loopback is published.
    command: [evi, api, --host, 0.0.0.0, --port, "8000", --allow-unauthenticated]
    ports: ["127.0.0.1:8000:8000"]
    healthcheck:
      test: [CMD, python, -c, "import urllib.request; urllib.request.urlopen('http://127.0.0.1:8000/healthz')"]
      interval: 10s
      start_period: 30s

  worker:
    <<: *evi
    command: [evi, worker, --workers, "1"]
    healthcheck:
      test: [CMD, evi, worker, --check]
      interval: 30s
      timeout: 20s
      start_period: 30s

volumes:
  store:
