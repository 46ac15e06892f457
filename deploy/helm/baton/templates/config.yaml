{{- include "baton.check" . -}}
apiVersion: v1
kind: Secret
metadata: {{- include "baton.metadata" (dict "root" $ "service" "config") | nindent 2 }}
data:
  baton.yaml: {{ include "baton.config" . | b64enc }}
