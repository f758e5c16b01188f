{{- /* An upgrade keeps the authority, and keeps the certificate unless what it is made from has changed. */}}
{{- if and .Values.tls.enabled (not .Values.tls.existingSecret) }}
{{- $name := include "dblsh.name" . }}
{{- $namespace := .Release.Namespace }}
{{- $stored := (lookup "v1" "Secret" $namespace (printf "%s-authority" $name)).data }}
{{- $authority := "" }}
{{- if $stored }}
  {{- $authority = buildCustomCert (get $stored "ca.crt") (get $stored "ca.key") }}
{{- else }}
  {{- $authority = genCA (printf "%s authority" $name) 3650 }}
{{- end }}
{{- $service := printf "%s.%s" $name $namespace }}
{{- $hosts := list "localhost" $name $service (printf "%s.svc" $service) (printf "%s.svc.%s" $service .Values.clusterDomain) }}
{{- range list "coordinator" "worker" }}
  {{- $hosts = append $hosts (printf "*.%s-%s.%s.svc" $name . $namespace) }}
{{- end }}
{{- $ips := list "127.0.0.1" "::1" }}
{{- range .Values.tls.hosts }}
  {{- if regexMatch "^[0-9.]+$|:" . }}{{ $ips = append $ips . }}{{ else }}{{ $hosts = append $hosts . }}{{ end }}
{{- end }}
{{- $madeFrom := list $authority.Cert $hosts $ips .Values.tls.days .Values.tls.version | toJson | sha256sum }}
{{- $old := lookup "v1" "Secret" $namespace (include "dblsh.tlsSecret" .) }}
{{- $data := $old.data }}
{{- if ne (dig "metadata" "annotations" "dblsh/made-from" "" $old) $madeFrom }}
  {{- $new := genSignedCert $name $ips $hosts (int .Values.tls.days) $authority }}
  {{- $data = dict "ca.crt" (b64enc $authority.Cert) "tls.crt" (b64enc $new.Cert) "tls.key" (b64enc $new.Key) }}
{{- end }}
# No pod mounts this.
apiVersion: v1
kind: Secret
metadata:
  {{- include "dblsh.metadata" (list . "-authority" "secret") | nindent 2 }}
data:
  ca.crt: {{ b64enc $authority.Cert }}
  ca.key: {{ b64enc $authority.Key }}
---
apiVersion: v1
kind: Secret
type: kubernetes.io/tls
metadata:
  {{- include "dblsh.metadata" (list . "-tls" "secret") | nindent 2 }}
  annotations:
    dblsh/made-from: {{ quote $madeFrom }}
data:
  {{- toYaml $data | nindent 2 }}
{{- end }}
