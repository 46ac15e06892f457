{{/* The configuration file. Every service reads and checks all of it. */}}
{{- define "baton.config" -}}
{{- $config := deepCopy .Values.config }}
{{- $edge := .Values.edge }}

{{- $listeners := list }}
{{- range $edge.listeners }}
  {{- $listener := pick . "transport" "advertise" "networks" }}
  {{- $_ := set $listener "address" (printf "%s:%d" (eq $edge.bindAddress "::" | ternary "[::]" "0.0.0.0") (int .port)) }}
  {{- if and .internal (not .advertise) }}
    {{- $_ := set $listener "advertise" "${POD_IP}" }}
  {{- end }}
  {{- if has .transport (list "tls" "wss") }}
    {{- $tls := dict "cert" "/etc/baton/sip-tls/tls.crt" "key" "/etc/baton/sip-tls/tls.key" }}
    {{- with $edge.tls.caKey }}{{ $_ := set $tls "ca" (print "/etc/baton/sip-tls/" .) }}{{ end }}
    {{- $_ := set $listener "tls" $tls }}
  {{- end }}
  {{- $listeners = append $listeners $listener }}
{{- end }}
{{- $_ := set $config "listeners" $listeners }}

{{- $http := $config.http | default dict }}
{{- $api := include "baton.name" (dict "root" . "service" "api") }}
{{- $qualified := print $api "." .Release.Namespace }}
{{- $_ := set $http "hosts" (concat ($http.hosts | default list) (list $api $qualified (print $qualified ".svc") (print $qualified ".svc.cluster.local"))) }}
{{- if .Values.api.tls.secretName }}
  {{- $_ := set $http "tls" (dict "cert" "/etc/baton/api-tls/tls.crt" "key" "/etc/baton/api-tls/tls.key") }}
{{- end }}
{{- $_ := set $config "http" $http }}
{{- toYaml $config }}
{{- end }}

{{/* The ${NAME}s that the file takes from secrets.env. */}}
{{- define "baton.variables" -}}
{{ without (regexFindAll `\$\{\w+\}` (toJson .Values.config | replace "$${" "") -1) "${POD_IP}" "${NODE_IP}" | uniq | sortAlpha | join ", " }}
{{- end }}

{{/* Changes with what is read only at the start. Users, trunks, routes and the like are reloaded without a restart. */}}
{{- define "baton.restartChecksum" -}}
{{- $config := include "baton.config" . | fromYaml }}
{{- list
  (pick $config "domains" "secret" "listeners" "journal" "referred_by" "nats" "temporal")
  (pick ($config.sip | default dict) "dns" "hep")
  (omit ($config.telemetry | default dict) "log_level")
  (include "baton.variables" .)
  | toJson | sha256sum }}
{{- end }}
