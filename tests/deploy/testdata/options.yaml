# Every optional part of the chart, so that each is rendered and decoded.
image: {registry: registry.example.com/baton, pullSecrets: [registry]}
secrets: {files: [nats-creds]}
edge:
  tls: {caKey: ca.crt}
  loadBalancer: {annotations: {example.com/address: 192.0.2.1}, class: example.com/balancer, sourceRanges: [192.0.2.0/24]}
  volume: {storageClass: fast}
  tolerations: [{key: sip, operator: Exists}]
  affinity:
    nodeAffinity:
      preferredDuringSchedulingIgnoredDuringExecution:
        - {weight: 1, preference: {matchExpressions: [{key: sip, operator: Exists}]}}
api:
  service: {port: 443, annotations: {example.com/internal: "true"}}
podAnnotations: {example.com/team: voice}
podLabels: {team: voice}
priorityClassName: voice
networkPolicy:
  sipFrom: [{ipBlock: {cidr: 192.0.2.0/24}}]
  extraEgress: [{ports: [{port: 9000}]}]
monitoring:
  serviceMonitor: {enabled: true, labels: {release: prometheus}}
  alerts: {enabled: true}
  dashboard: {enabled: true}
