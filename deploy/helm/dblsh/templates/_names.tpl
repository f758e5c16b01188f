{{/* Names and labels. A template that takes a list takes the root context first. */}}

{{- define "dblsh.name" -}}
{{- $name := ternary .Release.Name (printf "%s-dblsh" .Release.Name) (contains "dblsh" .Release.Name) -}}
{{- if or (gt (len $name) 40) (not (regexMatch "^[a-z][a-z0-9-]*$" $name)) -}}
{{- fail (printf "%s cannot begin the names of Services and StatefulSets: it needs a letter first, no dot, and at most 40 characters" $name) -}}
{{- end -}}
{{- $name -}}
{{- end }}

{{/* Selectors cannot be changed, and those of the overlays have no instance. */}}
{{- define "dblsh.ownLabels" -}}
app.kubernetes.io/name: dblsh
{{- if not .Values.forKustomize }}
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end }}
{{- end }}

{{/* Takes the component. */}}
{{- define "dblsh.labels" -}}
{{ include "dblsh.ownLabels" (first .) }}
app.kubernetes.io/component: {{ last . }}
{{- end }}

{{/* Takes the end of the object's name, and its component. */}}
{{- define "dblsh.metadata" -}}
name: {{ include "dblsh.name" (first .) }}{{ index . 1 }}
labels:
  {{- include "dblsh.labels" (list (first .) (last .)) | nindent 2 }}
{{- end }}

{{/* Takes the role, the pod's number and the namespace. */}}
{{- define "dblsh.address" -}}
{{- $set := printf "%s-%s" (include "dblsh.name" (first .)) (index . 1) -}}
{{ $set }}-{{ index . 2 }}.{{ $set }}.{{ last . }}.svc:7700
{{- end }}

{{- define "dblsh.keysSecret" -}}
{{ .Values.keys.existingSecret | default (printf "%s-keys" (include "dblsh.name" .)) }}
{{- end }}

{{- define "dblsh.tlsSecret" -}}
{{ .Values.tls.existingSecret | default (printf "%s-tls" (include "dblsh.name" .)) }}
{{- end }}

{{- define "dblsh.filesClaim" -}}
{{ .Values.files.existingClaim | default (printf "%s-files" (include "dblsh.name" .)) }}
{{- end }}

{{/* Also the name of the servers' port. */}}
{{- define "dblsh.scheme" -}}
{{ ternary "https" "http" .Values.tls.enabled }}
{{- end }}
