{{ include "dblsh.servers" (list . "coordinator" .Values.coordinators) }}
---
# For clients.
apiVersion: v1
kind: Service
metadata:
  {{- include "dblsh.metadata" (list . "" "api") | nindent 2 }}
  {{- with .Values.service.annotations }}
  annotations:
    {{- toYaml . | nindent 4 }}
  {{- end }}
spec:
  type: {{ .Values.service.type }}
  ipFamilyPolicy: PreferDualStack
  selector:
    {{- include "dblsh.labels" (list . "coordinator") | nindent 4 }}
  ports:
    - {name: {{ include "dblsh.scheme" . }}, port: 7700, targetPort: {{ include "dblsh.scheme" . }}}
