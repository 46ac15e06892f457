{{- if .Values.networkPolicy.enabled }}
{{- $policy := .Values.networkPolicy }}
{{- $config := .Values.config }}

{{- /* NATS tells its clients of other servers, which are on its own port. */}}
{{- $reached := list 4222 }}
{{- $otlp := dig "telemetry" "otlp" "" $config }}
{{- range concat (splitList "," $config.nats.url) (list $config.temporal.address $otlp) | compact }}
  {{- $default := hasPrefix "https:" . | ternary "443" (hasPrefix "http:" . | ternary "80" "4222") }}
  {{- $reached = append $reached (regexFind `:[0-9]+(/|$)` (trim .) | trimAll ":/" | default $default | atoi) }}
{{- end }}

{{- range include "baton.services" . | fromYamlArray }}
{{- $service := dict "root" $ "service" . }}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata: {{- include "baton.metadata" $service | nindent 2 }}
spec:
  podSelector:
    matchLabels: {{- include "baton.selector" $service | nindent 6 }}
  {{- /* The edge reaches phones, and the notifier webhooks, at any address and port. */}}
  {{- $confined := not (has . (list "edge" "notifier")) }}
  policyTypes: [Ingress{{ if $confined }}, Egress{{ end }}]
  ingress:
    {{- if eq . "edge" }}
    - from: {{ toJson $policy.sipFrom }}
      ports:
        {{- range $.Values.edge.listeners }}
        - {port: {{ .port }}, protocol: {{ include "baton.protocol" . }}}
        {{- end }}
    {{- else if eq . "api" }}
    - from: {{ toJson $policy.apiFrom }}
      ports: [{port: {{ include "baton.httpPort" $service }}, protocol: TCP}]
    {{- end }}
    {{- /* The API's metrics share its port, so they open it only if something scrapes them. */}}
    {{- if or (ne . "api") $.Values.monitoring.serviceMonitor.enabled }}
    - from: {{ toJson $policy.metricsFrom }}
      ports: [{port: {{ include "baton.httpPort" $service }}, protocol: TCP}]
    {{- end }}
  {{- if $confined }}
  egress:
    - ports:
        - {port: 53, protocol: UDP}
        - {port: 53, protocol: TCP}
        {{- range uniq $reached }}
        - {port: {{ . }}, protocol: TCP}
        {{- end }}
    {{- with $policy.extraEgress }}
    {{- toYaml . | nindent 4 }}
    {{- end }}
  {{- end }}
{{- end }}
{{- end }}
