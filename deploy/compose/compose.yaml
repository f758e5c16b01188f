# Three coordinators and three workers, with keys and TLS. First run `deploy/make_secrets compose`.

x-node: &node
  image: ${DBLSH_IMAGE:-dblsh}
  restart: unless-stopped
  stop_grace_period: 30s
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  secrets: [ca.crt, tls.crt, tls.key]
  # Nodes call only each other. This keeps the name of a stopped one from being looked up outside.
  dns: 127.0.0.1
  healthcheck:
    test: [CMD, /usr/local/bin/dblsh, ready, --url, "https://localhost:7700", --retry-for, "0"]
    interval: 5s
    timeout: 10s
    start_period: 60s
  environment:
    DBLSH_PEERS: &coordinators coordinator-1:7700,coordinator-2:7700,coordinator-3:7700
    DBLSH_JOIN: *coordinators
    DBLSH_TLS_CA: /run/secrets/ca.crt
    DBLSH_TLS_CERT: /run/secrets/tls.crt
    DBLSH_TLS_KEY: /run/secrets/tls.key

x-coordinator: &coordinator
  <<: *node
  env_file: secrets/coordinator.env
  cpus: ${COORDINATOR_CPUS:-1}
  mem_limit: ${COORDINATOR_MEMORY:-1g}

x-worker: &worker
  <<: *node
  env_file: secrets/worker.env
  cpus: ${WORKER_CPUS:-2}
  mem_limit: ${WORKER_MEMORY:-2g}

services:
  coordinator-1:
    <<: *coordinator
    command: coordinator --advertise coordinator-1:7700
    ports: ["127.0.0.1:${COORDINATOR_1_PORT:-7700}:7700"]
    volumes: ["coordinator-1:/data"]
  coordinator-2:
    <<: *coordinator
    command: coordinator --advertise coordinator-2:7700
    ports: ["127.0.0.1:${COORDINATOR_2_PORT:-7701}:7700"]
    volumes: ["coordinator-2:/data"]
  coordinator-3:
    <<: *coordinator
    command: coordinator --advertise coordinator-3:7700
    ports: ["127.0.0.1:${COORDINATOR_3_PORT:-7702}:7700"]
    volumes: ["coordinator-3:/data"]
  worker-1:
    <<: *worker
    command: worker --advertise worker-1:7700
    volumes: ["worker-1:/data"]
  worker-2:
    <<: *worker
    command: worker --advertise worker-2:7700
    volumes: ["worker-2:/data"]
  worker-3:
    <<: *worker
    command: worker --advertise worker-3:7700
    volumes: ["worker-3:/data"]

volumes:
  coordinator-1:
  coordinator-2:
  coordinator-3:
  worker-1:
  worker-2:
  worker-3:

secrets:
  ca.crt:
    file: secrets/ca.crt
  tls.crt:
    file: secrets/tls.crt
  tls.key:
    file: secrets/tls.key
