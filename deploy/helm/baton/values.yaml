image:
  # The REGISTRY that `make images` was given, such as registry.example.com/baton.
  registry: ""
  # The chart's appVersion by default.
  tag: ""
  pullPolicy: IfNotPresent
  pullSecrets: []

# Baton's configuration file (docs/configuration.md), which is kept in a Secret.
# The chart writes listeners, http.address and http.tls itself.
config:
  domains: []
  nats:
    url: ""
    replicas: 3
  temporal:
    address: ""
  telemetry:
    log_format: json

secrets:
  # Secrets whose keys become variables, for the ${NAME}s in config.
  env: []
  # Secrets that are mounted at /etc/baton/secrets/NAME/, for settings that name a file.
  files: []

# Allows SIP, the API and NATS without credentials, and the API without TLS. For a test cluster.
insecure: false

edge:
  # hostNetwork or loadBalancer.
  exposure: ""
  # The name or IP address that phones and trunks reach. On the host network, each node's own address by default.
  advertise: ""
  # Each may also have its own `advertise` and `networks`. With `internal: true`, a listener is for peers
  # inside the cluster: it advertises the pod's address and stays off the load balancer.
  listeners:
    - {transport: udp, port: 5060}
    - {transport: tcp, port: 5060}
  # Use "::" for IPv6.
  bindAddress: 0.0.0.0
  tls:
    # A Secret with tls.crt and tls.key, for tls and wss listeners.
    secretName: ""
    # The key in it of the CA that verifies peers, such as ca.crt.
    caKey: ""
  loadBalancer:
    annotations: {}
    class: ""
    sourceRanges: []
  # Health and metrics. On the host network it must be free on the node.
  metricsPort: 8081
  # How long a pod goes on serving after it is told to stop, while balancers learn of that.
  drainSeconds: 10
  # The spool, which holds messages while NATS is away.
  volume: {size: 2Gi, storageClass: ""}
  replicas: 2
  resources:
    requests: {cpu: 500m, memory: 256Mi}
    limits: {memory: 2Gi}
  nodeSelector: {}
  tolerations: []
  affinity: {}

dialogs:
  # The index of ended calls. Without a volume, it is read back from the log after each restart.
  volume: {enabled: true, size: 8Gi, storageClass: ""}
  replicas: 2
  resources:
    requests: {cpu: 250m, memory: 256Mi}
    limits: {memory: 2Gi}
  nodeSelector: {}
  tolerations: []
  affinity: {}

transfers:
  replicas: 2
  resources:
    requests: {cpu: 100m, memory: 128Mi}
    limits: {memory: 1Gi}
  nodeSelector: {}
  tolerations: []
  affinity: {}

notifier:
  replicas: 2
  resources:
    requests: {cpu: 100m, memory: 128Mi}
    limits: {memory: 1Gi}
  nodeSelector: {}
  tolerations: []
  affinity: {}

api:
  tls:
    # A Secret with tls.crt and tls.key.
    secretName: ""
  service:
    type: ClusterIP
    port: 8080
    annotations: {}
  drainSeconds: 5
  replicas: 2
  resources:
    requests: {cpu: 100m, memory: 64Mi}
    limits: {memory: 512Mi}
  nodeSelector: {}
  tolerations: []
  affinity: {}

podAnnotations: {}
podLabels: {}
priorityClassName: ""
# Each service's replicas are spread over these node labels.
spread:
  topologyKeys: [kubernetes.io/hostname, topology.kubernetes.io/zone]
  whenUnsatisfiable: ScheduleAnyway

networkPolicy:
  enabled: true
  # Who may reach each kind of port, as NetworkPolicy peers. An empty list means anyone.
  sipFrom: []
  apiFrom:
    - podSelector: {}
  metricsFrom:
    - namespaceSelector: {}
  # dialogs, transfers and api may reach only the ports of DNS, NATS, Temporal and OTLP, and these rules.
  extraEgress: []

monitoring:
  # The first two need the Prometheus Operator.
  serviceMonitor:
    enabled: false
    labels: {}
    interval: 15s
    # A scrape goes to a pod's address, which the API's certificate does not name. It sends no credentials.
    apiTLSConfig: {insecureSkipVerify: true}
  alerts:
    enabled: false
    labels: {}
  # A ConfigMap for Grafana's dashboard sidecar.
  dashboard:
    enabled: false
    labels: {grafana_dashboard: "1"}
