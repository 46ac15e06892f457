# Both edges are registrar for one domain, at whichever port: a phone is sip:alice@127.0.0.1.
domains: [127.0.0.1]
nats:
  url: nats://nats-1:4222,nats://nats-2:4222,nats://nats-3:4222
  replicas: 3
temporal:
  address: temporal:7233
