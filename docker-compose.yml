# docker compose up --scale worker=N
x-evi: &evi
  build: .
  init: true
  restart: unless-stopped
  environment:
    EVI_REDIS_URL: ${EVI_REDIS_URL:-redis://redis:6379/0}
    EVI_WORKERS: ${EVI_WORKERS:-1}
    # Other containers call the API by its name.
    EVI_ALLOWED_HOSTS: api,${EVI_ALLOWED_HOSTS:-}
    # From your shell or a .env file. One that is empty keeps its default.
    EVI_API_KEYS: ${EVI_API_KEYS:-}
    EVI_COMPILE: ${EVI_COMPILE:-}
    EVI_HEAVY_REQUESTS: ${EVI_HEAVY_REQUESTS:-}
    EVI_LEASE_SECONDS: ${EVI_LEASE_SECONDS:-}
    EVI_MAX_DESIGN_CELLS: ${EVI_MAX_DESIGN_CELLS:-}
    EVI_MAX_DESIGN_COLUMNS: ${EVI_MAX_DESIGN_COLUMNS:-}
    EVI_MAX_JOB_MEMORY_BYTES: ${EVI_MAX_JOB_MEMORY_BYTES:-}
    EVI_MAX_MODEL_ARRAY: ${EVI_MAX_MODEL_ARRAY:-}
    EVI_MAX_MODEL_CHARACTERS: ${EVI_MAX_MODEL_CHARACTERS:-}
    EVI_MAX_MODEL_OPERATIONS: ${EVI_MAX_MODEL_OPERATIONS:-}
    EVI_MAX_MODEL_PARAMETERS: ${EVI_MAX_MODEL_PARAMETERS:-}
    EVI_MAX_MODEL_REPORTED: ${EVI_MAX_MODEL_REPORTED:-}
    EVI_MAX_MODEL_VALUES: ${EVI_MAX_MODEL_VALUES:-}
    EVI_MAX_PARTICLES: ${EVI_MAX_PARTICLES:-}
    EVI_MAX_PARTICLE_VALUES: ${EVI_MAX_PARTICLE_VALUES:-}
    EVI_MAX_PREDICTION_PAIRS: ${EVI_MAX_PREDICTION_PAIRS:-}
    EVI_MAX_QUEUED_JOBS: ${EVI_MAX_QUEUED_JOBS:-}
    EVI_MAX_QUEUED_JOBS_PER_KEY: ${EVI_MAX_QUEUED_JOBS_PER_KEY:-}
    EVI_MAX_REQUEST_BYTES: ${EVI_MAX_REQUEST_BYTES:-}
    EVI_MAX_STORED_BYTES_PER_KEY: ${EVI_MAX_STORED_BYTES_PER_KEY:-}
    EVI_MAX_TABLE_CELLS: ${EVI_MAX_TABLE_CELLS:-}
    EVI_MAX_TABLE_COLUMNS: ${EVI_MAX_TABLE_COLUMNS:-}
    EVI_MAX_TIME_LIMIT_SECONDS: ${EVI_MAX_TIME_LIMIT_SECONDS:-}
    EVI_MAX_UPLOAD_BYTES: ${EVI_MAX_UPLOAD_BYTES:-}
    EVI_MIN_REPLICAS: ${EVI_MIN_REPLICAS:-}
    EVI_PUBLIC_URL: ${EVI_PUBLIC_URL:-}
    EVI_RETENTION_DAYS: ${EVI_RETENTION_DAYS:-}
    EVI_TIME_LIMIT_SECONDS: ${EVI_TIME_LIMIT_SECONDS:-}
  depends_on:
    redis:
      condition: service_healthy

services:
  redis:
    image: redis:7-alpine
    command: [redis-server, --appendonly, "yes", --appendfsync, always, --save, "",
              --maxmemory, "${EVI_STORE_MAX_BYTES:-1073741824}", --maxmemory-policy, noeviction]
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
    command: [evi, worker]
    healthcheck:
      test: [CMD, evi, worker, --check]
      interval: 30s
      timeout: 20s
      start_period: 30s

volumes:
  store:
