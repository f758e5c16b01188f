{{- if .Values.serviceMonitor.enabled }}
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  name: {{ include "dblsh.name" . }}
  labels:
    {{- include "dblsh.ownLabels" . | fromYaml | merge (deepCopy .Values.serviceMonitor.labels) | toYaml | nindent 4 }}
spec:
  # The alert rules expect the job "dblsh".
  jobLabel: app.kubernetes.io/name
  selector:
    matchLabels:
      {{- include "dblsh.ownLabels" . | nindent 6 }}
    matchExpressions:
      - {key: app.kubernetes.io/component, operator: In, values: [coordinator, worker]}
  endpoints:
    - port: {{ include "dblsh.scheme" . }}
      scheme: {{ include "dblsh.scheme" . }}
      interval: {{ .Values.serviceMonitor.interval }}
      authorization:
        credentials: {name: {{ include "dblsh.keysSecret" . }}, key: read-key}
      {{- if .Values.tls.enabled }}
      tlsConfig:
        serverName: {{ include "dblsh.name" . }}
        ca:
          secret: {name: {{ include "dblsh.tlsSecret" . }}, key: ca.crt}
      {{- end }}
{{- end }}
