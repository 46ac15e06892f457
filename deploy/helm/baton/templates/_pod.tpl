{{/* The pod template of one service. */}}
{{- define "baton.pod" -}}
{{- $values := .root.Values }}
{{- $own := get $values .service }}
{{- $onHost := and (eq .service "edge") (eq $values.edge.exposure "hostNetwork") }}
{{- $port := include "baton.httpPort" . }}
{{- $scheme := and (eq .service "api") (not (empty $values.api.tls.secretName)) | ternary "HTTPS" "HTTP" }}
{{- $secrets := list (dict "volume" "config" "path" "config" "name" (include "baton.name" (dict "root" .root "service" "config"))) }}
{{- with $values.edge.tls.secretName }}{{ $secrets = append $secrets (dict "volume" "sip-tls" "path" "sip-tls" "name" .) }}{{ end }}
{{- with $values.api.tls.secretName }}{{ $secrets = append $secrets (dict "volume" "api-tls" "path" "api-tls" "name" .) }}{{ end }}
{{- range $i, $name := $values.secrets.files }}
  {{- $secrets = append $secrets (dict "volume" (print "secret-" $i) "path" (print "secrets/" $name) "name" $name) }}
{{- end -}}
metadata:
  labels:
    {{- merge (include "baton.selector" . | fromYaml) $values.podLabels | toYaml | nindent 4 }}
  annotations:
    {{- merge (dict "checksum/config" (include "baton.restartChecksum" .root)) $values.podAnnotations | toYaml | nindent 4 }}
spec:
  automountServiceAccountToken: false
  # Links would fill the environment with BATON_ variables that are not Baton's.
  enableServiceLinks: false
  {{- if $onHost }}
  hostNetwork: true
  dnsPolicy: ClusterFirstWithHostNet
  {{- end }}
  # A service takes up to 25 seconds after SIGTERM.
  terminationGracePeriodSeconds: {{ add 30 ($own.drainSeconds | default 0) }}
  securityContext:
    runAsNonRoot: true
    runAsUser: 65532
    runAsGroup: 65532
    fsGroup: 65532
    fsGroupChangePolicy: OnRootMismatch
    seccompProfile: {type: RuntimeDefault}
  {{- with $values.image.pullSecrets }}
  imagePullSecrets:
    {{- range . }}
    - name: {{ quote . }}
    {{- end }}
  {{- end }}
  {{- with $values.priorityClassName }}
  priorityClassName: {{ quote . }}
  {{- end }}
  {{- range $key := list "nodeSelector" "tolerations" "affinity" }}
  {{- with get $own $key }}
  {{ $key }}: {{- toYaml . | nindent 4 }}
  {{- end }}
  {{- end }}
  {{- with $values.spread.topologyKeys }}
  topologySpreadConstraints:
    {{- range . }}
    - topologyKey: {{ quote . }}
      maxSkew: 1
      whenUnsatisfiable: {{ $values.spread.whenUnsatisfiable }}
      labelSelector:
        matchLabels: {{- include "baton.selector" $ | nindent 10 }}
    {{- end }}
  {{- end }}
  containers:
    - name: {{ .service }}
      image: "{{ with $values.image.registry }}{{ trimSuffix "/" . }}/{{ end }}baton-{{ .service }}:{{ $values.image.tag | default .root.Chart.AppVersion }}"
      imagePullPolicy: {{ $values.image.pullPolicy }}
      args:
        - --config=/etc/baton/config/baton.yaml
        - --data=/data
        - --name=$(POD_NAME)
        - --http=:{{ $port }}
        - {{ print "--advertise=" ($values.edge.advertise | default "$(NODE_IP)") | quote }}
        {{- if $values.insecure }}
        - --insecure
        {{- end }}
      env:
        - {name: POD_NAME, valueFrom: {fieldRef: {fieldPath: metadata.name}}}
        - {name: POD_IP, valueFrom: {fieldRef: {fieldPath: status.podIP}}}
        - {name: NODE_IP, valueFrom: {fieldRef: {fieldPath: status.hostIP}}}
        {{- if dig "limits" "memory" "" ($own.resources | default dict) }}
        - {name: GOMEMLIMIT, valueFrom: {resourceFieldRef: {resource: limits.memory}}}
        {{- end }}
      {{- with $values.secrets.env }}
      envFrom:
        {{- range . }}
        - secretRef: {name: {{ quote . }}}
        {{- end }}
      {{- end }}
      ports:
        - {name: http, containerPort: {{ $port }}, protocol: TCP}
        {{- if eq .service "edge" }}
        {{- range $own.listeners }}
        - {name: {{ include "baton.portName" . }}, containerPort: {{ .port }}, protocol: {{ include "baton.protocol" . }}}
        {{- end }}
        {{- end }}
      # Liveness does not depend on NATS or Temporal: a restart would mend neither.
      livenessProbe:
        httpGet: {path: /healthz, port: http, scheme: {{ $scheme }}}
        periodSeconds: 10
        timeoutSeconds: 5
        failureThreshold: 6
      readinessProbe:
        httpGet: {path: /readyz, port: http, scheme: {{ $scheme }}}
        periodSeconds: 2
        timeoutSeconds: 5
      {{- with $own.drainSeconds }}
      lifecycle:
        preStop:
          sleep: {seconds: {{ . }}}
      {{- end }}
      {{- with $own.resources }}
      resources: {{- toYaml . | nindent 8 }}
      {{- end }}
      securityContext:
        readOnlyRootFilesystem: true
        allowPrivilegeEscalation: false
        capabilities: {drop: [ALL]}
      volumeMounts:
        - {name: data, mountPath: /data}
        {{- range $secrets }}
        - {name: {{ .volume }}, mountPath: /etc/baton/{{ .path }}, readOnly: true}
        {{- end }}
  volumes:
    {{- if not .claimsVolume }}
    - {name: data, emptyDir: {}}
    {{- end }}
    {{- range $secrets }}
    - {name: {{ .volume }}, secret: {secretName: {{ quote .name }}, defaultMode: 0440}}
    {{- end }}
{{- end }}
