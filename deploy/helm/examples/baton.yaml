# Baton beside the NATS and Temporal of this folder. Add host-network.yaml or load-balancer.yaml.
config:
  domains: [example.com]
  secret: ${SIP_SECRET}
  users:
    - {name: alice, md5: "${ALICE_MD5}"}
    - {name: bob, md5: "${BOB_MD5}"}
    - {name: carol, md5: "${CAROL_MD5}"}
  http:
    tokens:
      - {name: admin, sha256: "${ADMIN_SHA256}", scopes: [control]}
  nats:
    url: nats://nats:4222
    token: ${NATS_TOKEN}
  temporal:
    address: temporal-frontend:7233

secrets:
  env: [baton, nats-token]

api:
  tls: {secretName: baton-api-tls}
