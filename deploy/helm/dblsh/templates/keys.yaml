{{- /* An upgrade takes each key over from the Secret, unless its version has changed. */}}
{{- if not .Values.keys.existingSecret }}
{{- $old := lookup "v1" "Secret" .Release.Namespace (include "dblsh.keysSecret" .) }}
{{- $data := dict }}
{{- range $kind, $version := .Values.keys.versions }}
  {{- $file := printf "%s-key" $kind }}
  {{- $key := dig "data" $file "" $old }}
  {{- $previous := dig "data" (printf "%s.old" $file) "" $old }}
  {{- if ne (dig "metadata" "annotations" (printf "dblsh/%s-version" $file) "" $old) (toString $version) }}
    {{- $previous = $key }}
    {{- $key = "" }}
  {{- end }}
  {{- $_ := set $data $file ($key | default (randAlphaNum 48 | b64enc)) }}
  {{- /* The servers themselves take a former cluster key for a while. */}}
  {{- if and $previous $.Values.keys.keepOld (ne $kind "cluster") }}
    {{- $_ := set $data (printf "%s.old" $file) $previous }}
  {{- end }}
{{- end }}
{{- $lines := "" }}
{{- range $holder, $rights := .Values.keys.limited }}
  {{- $file := printf "limited.%s" $holder }}
  {{- $key := dig "data" $file (randAlphaNum 48 | b64enc) $old }}
  {{- $_ := set $data $file $key }}
  {{- $lines = printf "%s%s %s %s\n" $lines (b64dec $key) $rights.access (join "," $rights.collections) }}
{{- end }}
{{- with $lines }}
  {{- $_ := set $data "collection-keys" (b64enc .) }}
{{- end }}
apiVersion: v1
kind: Secret
metadata:
  {{- include "dblsh.metadata" (list . "-keys" "secret") | nindent 2 }}
  annotations:
    {{- range $kind, $version := .Values.keys.versions }}
    dblsh/{{ $kind }}-key-version: {{ quote $version }}
    {{- end }}
data:
  {{- toYaml $data | nindent 2 }}
{{- end }}
