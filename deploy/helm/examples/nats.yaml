# Values for the official NATS chart, version 1.x: three servers on three nodes.
config:
  cluster:
    enabled: true
    replicas: 3
  jetstream:
    enabled: true
    fileStore:
      # JetStream reserves each stream's limit. With Baton's defaults, they add up to over 6 GiB.
      pvc: {size: 20Gi}
    # To have what was acknowledged survive a loss of power, at a cost in speed:
    # merge: {sync_interval: always}
  merge:
    authorization:
      token: << $NATS_TOKEN >>

container:
  env:
    GOMEMLIMIT: 1600MiB
    # NATS reads the value as configuration, so it must start with a letter.
    NATS_TOKEN:
      valueFrom:
        secretKeyRef: {name: nats-token, key: NATS_TOKEN}
  merge:
    resources:
      requests: {cpu: "1", memory: 2Gi}
      limits: {memory: 2Gi}

podTemplate:
  topologySpreadConstraints:
    kubernetes.io/hostname: {maxSkew: 1, whenUnsatisfiable: DoNotSchedule}

natsBox:
  enabled: false
