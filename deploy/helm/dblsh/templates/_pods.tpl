{{/* What all pods, containers and claims have in common. */}}

{{- define "dblsh.pod" -}}
automountServiceAccountToken: false
{{- /* The variables for a Service named dblsh would begin with DBLSH_, as the settings do. */}}
enableServiceLinks: false
securityContext:
  runAsNonRoot: true
  runAsUser: 65532
  runAsGroup: 65532
  fsGroup: 65532
  fsGroupChangePolicy: OnRootMismatch
  seccompProfile: {type: RuntimeDefault}
{{- with .Values.image.pullSecrets }}
imagePullSecrets:
  {{- range . }}
  - name: {{ . | quote }}
  {{- end }}
{{- end }}
{{- end }}

{{/* Takes the resources. */}}
{{- define "dblsh.container" -}}
{{- $ := first . -}}
image: {{ printf "%s:%v" $.Values.image.repository ($.Values.image.tag | default $.Chart.AppVersion) | quote }}
{{- if not $.Values.forKustomize }}
imagePullPolicy: {{ $.Values.image.pullPolicy }}
{{- end }}
resources:
  {{- toYaml (last .) | nindent 2 }}
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities: {drop: [ALL]}
{{- end }}

{{- define "dblsh.smallContainer" -}}
{{- $requests := dict "cpu" "10m" "memory" "32Mi" -}}
{{ include "dblsh.container" (list . (dict "requests" $requests "limits" (dict "cpu" "1" "memory" "256Mi"))) }}
{{- end }}

{{/* Takes the access mode and the storage. */}}
{{- define "dblsh.claim" -}}
accessModes: [{{ first . }}]
{{- with (last .).class }}
storageClassName: {{ . | quote }}
{{- end }}
resources:
  requests: {storage: {{ (last .).size }}}
{{- end }}
