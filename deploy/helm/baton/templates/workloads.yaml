{{- range include "baton.services" . | fromYamlArray }}
{{- $own := get $.Values . }}
{{- /* An edge's name is in its spool and its routes. A dialogs replica that keeps its name gets its partitions back at once. */}}
{{- $stateful := has . (list "edge" "dialogs") }}
{{- $service := dict "root" $ "service" . "claimsVolume" (and $stateful (dig "volume" "enabled" true $own)) }}
---
apiVersion: apps/v1
kind: {{ $stateful | ternary "StatefulSet" "Deployment" }}
metadata: {{- include "baton.metadata" $service | nindent 2 }}
spec:
  replicas: {{ $own.replicas }}
  minReadySeconds: 5
  {{- if $stateful }}
  serviceName: {{ include "baton.name" $service }}
  podManagementPolicy: Parallel
  {{- else }}
  strategy:
    rollingUpdate: {maxUnavailable: 0, maxSurge: 1}
  {{- end }}
  selector:
    matchLabels: {{- include "baton.selector" $service | nindent 6 }}
  template: {{- include "baton.pod" $service | nindent 4 }}
  {{- if $service.claimsVolume }}
  volumeClaimTemplates:
    - metadata: {name: data}
      spec:
        accessModes: [ReadWriteOnce]
        {{- with $own.volume.storageClass }}
        storageClassName: {{ quote . }}
        {{- end }}
        resources:
          requests: {storage: {{ $own.volume.size }}}
  {{- end }}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata: {{- include "baton.metadata" $service | nindent 2 }}
spec:
  maxUnavailable: 1
  # While NATS is down no pod is ready, and that must not block the drain of a node.
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: {{- include "baton.selector" $service | nindent 6 }}
{{- end }}
