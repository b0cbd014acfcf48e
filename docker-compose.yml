# First: deploy/make-secrets.sh        Then: docker compose up --detach --build --wait
# docs/operations.md has the rest. Settings go in .env, beside this file.
name: morphomodes

x-confined: &confined
  restart: unless-stopped
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  logging:
    driver: json-file
    options: {max-size: 20m, max-file: "5"}

x-patience: &patience
  interval: 10s
  timeout: 10s
  retries: 3
  start_period: 3m

x-settings: &settings
  MORPHOMODES_DATABASE_URL: postgresql://morphomodes:${POSTGRES_PASSWORD:?run deploy/make-secrets.sh}@postgres:5432/morphomodes
  MORPHOMODES_REDIS_URL: redis://:${REDIS_PASSWORD:?run deploy/make-secrets.sh}@redis:6379/0
  MORPHOMODES_S3_ENDPOINT: ${MORPHOMODES_S3_ENDPOINT:-http://seaweedfs:8333}
  MORPHOMODES_S3_ACCESS_KEY: ${MORPHOMODES_S3_ACCESS_KEY:?run deploy/make-secrets.sh}
  MORPHOMODES_S3_SECRET_KEY: ${MORPHOMODES_S3_SECRET_KEY:?run deploy/make-secrets.sh}
  MORPHOMODES_SCRATCH: /scratch
  MORPHOMODES_HEARTBEAT_FILE: /tmp/heartbeat
  SSL_CERT_FILE: ${SSL_CERT_FILE:+/etc/morphomodes/authority.pem}
  # These have no value here, so they are passed on from .env if they are set there.
  MORPHOMODES_S3_BUCKET:
  MORPHOMODES_S3_REGION:
  MORPHOMODES_STORAGE_QUOTA:
  MORPHOMODES_JOB_QUOTA:
  MORPHOMODES_RATE_LIMIT:
  MORPHOMODES_UPLOAD_TIMEOUT:
  MORPHOMODES_RELEASED_PER_USER:
  MORPHOMODES_LEASE:
  MORPHOMODES_TIME_LIMIT:
  MORPHOMODES_MEMORY_LIMIT:
  MORPHOMODES_THREADS:
  MORPHOMODES_DEVICE:
  MORPHOMODES_LOG_FORMAT:
  MORPHOMODES_LOG_LEVEL:
  MORPHOMODES_LIMITS__MAX_FILE_BYTES:
  MORPHOMODES_LIMITS__MAX_UNPACKED_BYTES:
  MORPHOMODES_LIMITS__MAX_COMPRESSION_RATIO:
  MORPHOMODES_LIMITS__MAX_MEMBERS:
  MORPHOMODES_LIMITS__MAX_POSITIONS:
  MORPHOMODES_LIMITS__MAX_FRAMES:
  MORPHOMODES_LIMITS__MAX_LINE_BYTES:
  MORPHOMODES_LIMITS__MAX_XML_DEPTH:
  MORPHOMODES_IMPORTS__ROOTS:
  MORPHOMODES_IMPORTS__S3_ENDPOINT:
  MORPHOMODES_IMPORTS__S3_ACCESS_KEY:
  MORPHOMODES_IMPORTS__S3_SECRET_KEY:
  MORPHOMODES_WEBHOOKS__HOSTS:
  MORPHOMODES_WEBHOOKS__RETRIES:
  MORPHOMODES_WEBHOOKS__TIMEOUT:
  MORPHOMODES_WEBHOOKS__KEEP_DAYS:
  MORPHOMODES_OIDC__ISSUER:
  MORPHOMODES_OIDC__CLIENT_ID:
  MORPHOMODES_OIDC__CLIENT_SECRET:
  MORPHOMODES_OIDC__REDIRECT_URI:
  MORPHOMODES_OIDC__AUDIENCE:
  MORPHOMODES_OIDC__SCOPES:
  MORPHOMODES_OIDC__LABEL:
  MORPHOMODES_OIDC__NAME_CLAIM:
  MORPHOMODES_OIDC__GROUPS_CLAIM:
  MORPHOMODES_OIDC__REQUIRED_GROUP:
  MORPHOMODES_OIDC__GROUPS:
  MORPHOMODES_OIDC__SESSION_HOURS:

# The certificates of a private authority, if .env names a file of them.
x-authority: &authority
  type: bind
  source: ${SSL_CERT_FILE:-/dev/null}
  target: /etc/morphomodes/authority.pem
  read_only: true

x-morphomodes: &morphomodes
  <<: *confined
  image: morphomodes:local
  pull_policy: never # it is built here, and that name in a registry would be a stranger's
  user: "10001:10001"
  init: true
  read_only: true
  tmpfs: [/tmp]
  volumes: ["cache:/cache", *authority]
  environment: *settings
  stop_grace_period: 45s
  depends_on:
    migrate: {condition: service_completed_successfully}

x-api: &api
  <<: *morphomodes
  healthcheck:
    <<: *patience
    test: [CMD, curl, --fail, --silent, --noproxy, "*", "http://127.0.0.1:8000/healthz"]

x-worker: &worker
  <<: *morphomodes
  hostname: workers # jobs under one host name share its cores
  volumes: ["cache:/cache", "scratch:/scratch", *authority]
  healthcheck:
    <<: *patience
    test: [CMD-SHELL, "find /tmp/heartbeat -mmin -1 | grep -q ."]

services:
  proxy:
    <<: *confined
    image: nginxinc/nginx-unprivileged:1.28.0-alpine
    user: "101:101"
    entrypoint: [nginx]
    command: [-c, /etc/morphomodes/nginx.conf, -e, stderr, -g, "daemon off;"]
    read_only: true
    tmpfs: [/tmp]
    volumes:
      - ./deploy/nginx/nginx.conf:/etc/morphomodes/nginx.conf:ro
      - ./deploy/nginx/plain.conf:/etc/morphomodes/listen.conf:ro
    ports: ["${PUBLISH:-127.0.0.1:8000}:8080"]
    healthcheck:
      <<: *patience
      test: [CMD, wget, -Y, "off", -q, -O, /dev/null, "http://127.0.0.1:8081/"]

  portal:
    <<: *api
    command: [api, portal, --host, 0.0.0.0, --port, "8000"]
  ingest:
    <<: *api
    command: [api, ingest, --host, 0.0.0.0, --port, "8000"]
  coarsen:
    <<: *api
    command: [api, coarsen, --host, 0.0.0.0, --port, "8000"]
  learn:
    <<: *api
    command: [api, learn, --host, 0.0.0.0, --port, "8000"]
  analysis:
    <<: *api
    command: [api, analysis, --host, 0.0.0.0, --port, "8000"]

  ingest-worker:
    <<: *worker
    command: [worker, ingest]
  coarsen-worker:
    <<: *worker
    command: [worker, coarsen]
  learn-worker:
    <<: *worker
    command: [worker, learn]
  analysis-worker:
    <<: *worker
    command: [worker, analysis]

  # Builds the image that the others use. It also serves for single commands: docker compose run --rm migrate users list
  migrate:
    <<: *morphomodes
    build:
      context: .
      dockerfile: deploy/Dockerfile
      args:
        TORCH_INDEX: ${TORCH_CPU_INDEX:-}
    command: [migrate]
    restart: "no"
    depends_on:
      postgres: {condition: service_healthy}
      redis: {condition: service_healthy}
      seaweedfs: {condition: service_healthy, required: false}

  postgres:
    <<: *confined
    image: postgres:17.6-alpine
    user: postgres
    command: [postgres, -p, "5432", -c, listen_addresses=0.0.0.0, -c, max_connections=200]
    environment:
      POSTGRES_USER: morphomodes
      POSTGRES_DB: morphomodes
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?run deploy/make-secrets.sh}
    volumes: ["database:/var/lib/postgresql/data"]
    shm_size: 256m
    stop_grace_period: 1m
    healthcheck:
      <<: *patience
      test: [CMD, pg_isready, -h, 127.0.0.1, -p, "5432", -U, morphomodes]

  # It keeps nothing: the database knows every job, and lost messages are sent again.
  redis:
    <<: *confined
    image: redis:7.2.11-alpine
    user: redis
    command:
      [redis-server, --bind, 0.0.0.0, --port, "6379", --save, "", --requirepass, "${REDIS_PASSWORD:?run deploy/make-secrets.sh}"]
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD:?run deploy/make-secrets.sh}
    healthcheck:
      <<: *patience
      test: [CMD-SHELL, "redis-cli -h 127.0.0.1 -p 6379 ping | grep -q PONG"]

  # Only the S3 gateway can be reached from other containers. Without the two JWT keys, the filer would ask for no key.
  seaweedfs:
    <<: *confined
    image: chrislusf/seaweedfs:4.48
    user: "1000:1000"
    entrypoint: [weed]
    command:
      - -logtostderr=true
      - server
      - -dir=/data
      - -ip=127.0.0.1
      - -ip.bind=127.0.0.1
      - -master.port=9333
      - -master.peers=none
      - -master.telemetry=false
      - -master.volumeSizeLimitMB=1024
      - -volume.port=9340
      - -volume.max=20000
      - -volume.preStopSeconds=0
      - -filer.port=8888
      - -s3
      - -s3.ip.bind=0.0.0.0
      - -s3.port=8333
      - -s3.port.iceberg=0
      - -s3.port.lance=0
    environment:
      AWS_ACCESS_KEY_ID: ${MORPHOMODES_S3_ACCESS_KEY:?run deploy/make-secrets.sh}
      AWS_SECRET_ACCESS_KEY: ${MORPHOMODES_S3_SECRET_KEY:?run deploy/make-secrets.sh}
      AWS_EC2_METADATA_DISABLED: "true"
      WEED_JWT_FILER_SIGNING_KEY: ${SEAWEEDFS_WRITE_KEY:?run deploy/make-secrets.sh}
      WEED_JWT_FILER_SIGNING_READ_KEY: ${SEAWEEDFS_READ_KEY:?run deploy/make-secrets.sh}
    volumes: ["objects:/data"]
    stop_grace_period: 1m
    healthcheck:
      <<: *patience
      test: [CMD, wget, -Y, "off", -q, -O, /dev/null, "http://127.0.0.1:8333/healthz"]

volumes:
  database:
  objects:
  scratch:
  cache:
