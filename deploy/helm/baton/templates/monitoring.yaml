{{- with .Values.monitoring.serviceMonitor }}
{{- if .enabled }}
---
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata: {{- include "baton.metadata" (dict "root" $ "service" "metrics" "labels" .labels) | nindent 2 }}
spec:
  selector:
    matchLabels: {{- omit (include "baton.selector" (dict "root" $ "service" "any") | fromYaml) "app.kubernetes.io/component" | toYaml | nindent 6 }}
  endpoints:
    - port: metrics
      interval: {{ .interval }}
    - port: api
      interval: {{ .interval }}
      {{- if $.Values.api.tls.secretName }}
      scheme: https
      tlsConfig: {{ toJson .apiTLSConfig }}
      {{- end }}
{{- end }}
{{- end }}
{{- with .Values.monitoring.alerts }}
{{- if .enabled }}
---
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata: {{- include "baton.metadata" (dict "root" $ "service" "alerts" "labels" .labels) | nindent 2 }}
spec: {{- $.Files.Get "monitoring/alerts.yaml" | nindent 2 }}
{{- end }}
{{- end }}
{{- with .Values.monitoring.dashboard }}
{{- if .enabled }}
---
apiVersion: v1
kind: ConfigMap
metadata: {{- include "baton.metadata" (dict "root" $ "service" "dashboard" "labels" .labels) | nindent 2 }}
data:
  baton.json: | {{- $.Files.Get "monitoring/dashboard.json" | nindent 4 }}
{{- end }}
{{- end }}
