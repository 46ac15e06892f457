# Baton as a cluster on one machine: `make images`, then `docker compose up -d` in this folder.
# Nothing asks for credentials, so every port is published on loopback only.

x-container: &container
  read_only: true
  cap_drop: [ALL]
  security_opt: [no-new-privileges]
  restart: unless-stopped
  stop_grace_period: 30s

x-nats: &nats
  <<: *container
  image: baton-nats:${BATON_TAG:-latest}
x-edge: &edge
  <<: *container
  image: baton-edge:${BATON_TAG:-latest}
  environment: &environment
    BATON_CONFIG: /etc/baton/baton.yaml
    BATON_HTTP: ":8080"
    BATON_INSECURE: "true"
    BATON_TEMPORAL_UI: http://127.0.0.1:${TEMPORAL_UI_PORT:-8233}
x-dialogs: &dialogs
  <<: *container
  image: baton-dialogs:${BATON_TAG:-latest}
  environment: *environment
x-stateless: &stateless
  <<: *container
  environment: *environment
  tmpfs: ["/data:uid=65532,gid=65532,mode=700"]
  volumes: [&config "./config:/etc/baton:ro"]

services:
  nats-1:
    <<: *nats
    command: --config /etc/baton/nats.conf --name nats-1
    volumes: [*config, "nats-1:/data"]
    ports: ["127.0.0.1:${NATS_PORT:-4222}:4222"]
  nats-2:
    <<: *nats
    command: --config /etc/baton/nats.conf --name nats-2
    volumes: [*config, "nats-2:/data"]
  nats-3:
    <<: *nats
    command: --config /etc/baton/nats.conf --name nats-3
    volumes: [*config, "nats-3:/data"]

  temporal:
    <<: *container
    image: baton-temporal:${BATON_TAG:-latest}
    command: --temporal 0.0.0.0:7233 --temporal-ui 0.0.0.0:8233 --insecure
    tmpfs: [/tmp]
    volumes: ["temporal:/data"]
    ports: ["127.0.0.1:${TEMPORAL_UI_PORT:-8233}:8233"]

  # An edge advertises its published port, which is what a phone can reach.
  edge-1:
    <<: *edge
    command: --name edge-1 --sip 0.0.0.0:5060 --advertise 127.0.0.1:${SIP_PORT_1:-5060}
    volumes: [*config, "edge-1:/data"]
    ports: ["127.0.0.1:${SIP_PORT_1:-5060}:5060/udp", "127.0.0.1:${SIP_PORT_1:-5060}:5060/tcp"]
  edge-2:
    <<: *edge
    command: --name edge-2 --sip 0.0.0.0:5060 --advertise 127.0.0.1:${SIP_PORT_2:-5062}
    volumes: [*config, "edge-2:/data"]
    ports: ["127.0.0.1:${SIP_PORT_2:-5062}:5060/udp", "127.0.0.1:${SIP_PORT_2:-5062}:5060/tcp"]

  dialogs-1:
    <<: *dialogs
    command: --name dialogs-1
    volumes: [*config, "dialogs-1:/data"]
  dialogs-2:
    <<: *dialogs
    command: --name dialogs-2
    volumes: [*config, "dialogs-2:/data"]

  transfers-1: &transfers
    <<: *stateless
    image: baton-transfers:${BATON_TAG:-latest}
  transfers-2: *transfers

  notifier-1: &notifier
    <<: *stateless
    image: baton-notifier:${BATON_TAG:-latest}
  notifier-2: *notifier

  api-1: &api
    <<: *stateless
    image: baton-api:${BATON_TAG:-latest}
    ports: ["127.0.0.1:${HTTP_PORT_1:-8080}:8080"]
  api-2:
    <<: *api
    ports: ["127.0.0.1:${HTTP_PORT_2:-8081}:8080"]

volumes:
  nats-1:
  nats-2:
  nats-3:
  temporal:
  edge-1:
  edge-2:
  dialogs-1:
  dialogs-2:
