{{/* Fails with every reason why these values would not start, or would be open to anyone. */}}
{{- define "baton.check" -}}
{{- $config := .Values.config }}
{{- $edge := .Values.edge }}
{{- $http := $config.http | default dict }}
{{- $problems := list }}

{{- if not $config.domains }}
  {{- $problems = append $problems "config.domains is required: without it, each edge would take its own address for the domain" }}
{{- end }}
{{- if not $config.nats.url }}
  {{- $problems = append $problems "config.nats.url is required, such as nats://nats:4222" }}
{{- end }}
{{- if not $config.temporal.address }}
  {{- $problems = append $problems "config.temporal.address is required, such as temporal-frontend:7233" }}
{{- end }}
{{- if $config.listeners }}
  {{- $problems = append $problems "config.listeners is written by the chart: use edge.listeners" }}
{{- end }}
{{- if or $http.address $http.tls }}
  {{- $problems = append $problems "config.http.address and config.http.tls are written by the chart: use api.service and api.tls" }}
{{- end }}
{{- if and (include "baton.variables" .) (not .Values.secrets.env) }}
  {{- $problems = append $problems (printf "secrets.env must name a Secret that holds %s" (include "baton.variables" .)) }}
{{- end }}

{{- if not $edge.exposure }}
  {{- $problems = append $problems "edge.exposure is required: hostNetwork or loadBalancer" }}
{{- else if and (eq $edge.exposure "loadBalancer") (not $edge.advertise) }}
  {{- $problems = append $problems "edge.advertise is required with a load balancer: give its name or address, since peers cannot reach a pod's" }}
{{- end }}
{{- if regexMatch `^(0\.0\.0\.0|\[?::1?\]?|127\.[0-9.]+|localhost)$` $edge.advertise }}
  {{- $problems = append $problems (printf "edge.advertise must be an address that peers can reach, which %s is not" $edge.advertise) }}
{{- else if regexMatch `^[^:]*:[^:]*$|\]:` $edge.advertise }}
  {{- $problems = append $problems "edge.advertise must be only a name or an address: each listener adds its port" }}
{{- end }}
{{- $sockets := list (printf "TCP port %d" (int $edge.metricsPort)) }}
{{- $public := false }}
{{- range $edge.listeners }}
  {{- $socket := printf "%s port %d" (include "baton.protocol" .) (int .port) }}
  {{- if has $socket $sockets }}
    {{- $problems = append $problems (printf "edge.listeners and edge.metricsPort use %s twice" $socket) }}
  {{- end }}
  {{- $sockets = append $sockets $socket }}
  {{- $public = or $public (not .internal) }}
  {{- if and (has .transport (list "tls" "wss")) (not $edge.tls.secretName) }}
    {{- $problems = append $problems (printf "edge.tls.secretName is required for a %s listener" .transport) }}
  {{- end }}
{{- end }}
{{- if and (eq $edge.exposure "loadBalancer") (not $public) }}
  {{- $problems = append $problems "edge.listeners are all internal, which leaves the load balancer no port" }}
{{- end }}
{{- if ge (include "baton.bytes" (dig "journal" "spool_bytes" "1GiB" $config) | int64) (include "baton.bytes" $edge.volume.size | int64) }}
  {{- $problems = append $problems "edge.volume.size must be more than config.journal.spool_bytes, which is 1GiB by default" }}
{{- end }}

{{- if not .Values.insecure }}
  {{- $known := $config.trunks }}
  {{- range $config.users }}{{ $known = or $known .md5 .sha256 }}{{ end }}
  {{- if not $known }}
    {{- $problems = append $problems "config.users (see `baton hash`) or config.trunks is required, or anyone could place calls" }}
  {{- end }}
  {{- if not $http.tokens }}
    {{- $problems = append $problems "config.http.tokens (see `baton token`) is required, or anyone could control calls" }}
  {{- end }}
  {{- if not .Values.api.tls.secretName }}
    {{- $problems = append $problems "api.tls.secretName is required, or tokens would travel in the clear" }}
  {{- end }}
  {{- $nats := $config.nats }}
  {{- if not (or $nats.user $nats.token $nats.credentials (dig "tls" "cert" "" $nats) (regexMatch `@|\$\{` $nats.url)) }}
    {{- $problems = append $problems "config.nats needs a user, token, credentials or client certificate: whoever can publish there can control calls" }}
  {{- end }}
{{- end }}

{{- if $problems }}
  {{- fail (printf "Baton cannot be installed with these values:\n- %s" (join "\n- " $problems)) }}
{{- end }}
{{- end }}

{{/* Reads a size as Kubernetes or Baton writes it. */}}
{{- define "baton.bytes" -}}
{{- if kindIs "string" . }}
  {{- mul (regexFind `^[0-9]+` . | int64) (get (dict "Ki" 1024 "Mi" 1048576 "Gi" 1073741824 "Ti" 1099511627776) (regexFind `[KMGT]i` .) | default 1) }}
{{- else }}
  {{- int64 . }}
{{- end }}
{{- end }}
