{{- range without (include "baton.services" . | fromYamlArray) "api" }}
{{- $service := dict "root" $ "service" . }}
---
apiVersion: v1
kind: Service
metadata: {{- include "baton.metadata" $service | nindent 2 }}
spec:
  clusterIP: None
  selector: {{- include "baton.selector" $service | nindent 4 }}
  ports:
    - {name: metrics, port: {{ include "baton.httpPort" $service }}, targetPort: http}
{{- end }}
{{- $api := dict "root" $ "service" "api" }}
---
apiVersion: v1
kind: Service
metadata:
  {{- include "baton.metadata" $api | nindent 2 }}
  {{- with .Values.api.service.annotations }}
  annotations: {{- toYaml . | nindent 4 }}
  {{- end }}
spec:
  type: {{ .Values.api.service.type }}
  selector: {{- include "baton.selector" $api | nindent 4 }}
  ports:
    - name: api
      port: {{ .Values.api.service.port }}
      targetPort: http
      appProtocol: {{ empty .Values.api.tls.secretName | ternary "http" "https" }}
{{- if eq .Values.edge.exposure "loadBalancer" }}
{{- $balancer := .Values.edge.loadBalancer }}
---
apiVersion: v1
kind: Service
metadata:
  {{- include "baton.metadata" (dict "root" $ "service" "sip") | nindent 2 }}
  {{- with $balancer.annotations }}
  annotations: {{- toYaml . | nindent 4 }}
  {{- end }}
spec:
  type: LoadBalancer
  # Trunks are known, and rates are limited, by the sender's address. Cluster would replace it with a node's.
  externalTrafficPolicy: Local
  {{- with $balancer.class }}
  loadBalancerClass: {{ quote . }}
  {{- end }}
  {{- with $balancer.sourceRanges }}
  loadBalancerSourceRanges: {{ toJson . }}
  {{- end }}
  selector: {{- include "baton.selector" (dict "root" $ "service" "edge") | nindent 4 }}
  ports:
    {{- range .Values.edge.listeners }}
    {{- if not .internal }}
    - {name: {{ include "baton.portName" . }}, port: {{ .port }}, targetPort: {{ .port }}, protocol: {{ include "baton.protocol" . }}}
    {{- end }}
    {{- end }}
{{- end }}
