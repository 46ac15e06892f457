{{/* Templates here and in _pod.tpl take the root context, or (dict "root" $ "service" NAME). */}}

{{/* Short enough for a service's name and a StatefulSet's revision to follow it. */}}
{{- define "baton.prefix" -}}
{{ ternary .Release.Name (printf "%s-baton" (trunc 34 .Release.Name | trimSuffix "-")) (contains "baton" (trunc 40 .Release.Name)) | trunc 40 | trimSuffix "-" }}
{{- end }}

{{- define "baton.name" -}}
{{ include "baton.prefix" .root }}-{{ .service }}
{{- end }}

{{- define "baton.selector" -}}
app.kubernetes.io/name: baton
app.kubernetes.io/instance: {{ .root.Release.Name | quote }}
app.kubernetes.io/component: {{ .service }}
{{- end }}

{{- define "baton.metadata" -}}
name: {{ include "baton.name" . }}
namespace: {{ .root.Release.Namespace | quote }}
labels:
  {{- include "baton.selector" . | nindent 2 }}
  app.kubernetes.io/version: {{ .root.Chart.AppVersion | quote }}
  app.kubernetes.io/managed-by: {{ .root.Release.Service }}
  {{- with .labels }}
  {{- toYaml . | nindent 2 }}
  {{- end }}
{{- end }}

{{- define "baton.services" -}}
[edge, dialogs, transfers, notifier, api]
{{- end }}

{{/* The port with health and metrics. The API serves them beside everything else. */}}
{{- define "baton.httpPort" -}}
{{ get (dict "api" 8080 "edge" .root.Values.edge.metricsPort "dialogs" 8082 "transfers" 8083 "notifier" 8084) .service }}
{{- end }}

{{/* These two take an entry of edge.listeners. */}}
{{- define "baton.protocol" -}}
{{ eq .transport "udp" | ternary "UDP" "TCP" }}
{{- end }}

{{- define "baton.portName" -}}
{{ .transport }}-{{ .port }}
{{- end }}
