{{- /* Removing two workers at once, undrained, could take the majority of a shard away for good. */}}
{{- range $role, $own := dict "coordinator" .Values.coordinators "worker" .Values.workers }}
{{- $set := lookup "apps/v1" "StatefulSet" $.Release.Namespace (printf "%s-%s" (include "dblsh.name" $) $role) }}
{{- range untilStep (int $own.replicas) (dig "spec" "replicas" 0 $set | int) 1 }}
{{- $args := list "drain" (include "dblsh.address" (list $ $role . $.Release.Namespace)) }}
---
apiVersion: batch/v1
kind: Job
metadata:
  {{- include "dblsh.metadata" (list $ (printf "-drain-%s-%d" $role .) "job") | nindent 2 }}
  annotations:
    helm.sh/hook: pre-upgrade
    helm.sh/hook-delete-policy: before-hook-creation,hook-succeeded
spec:
  {{- include "dblsh.job" (list $ (dict "args" $args "key" "api-key" "resources" $.Values.jobs.backup.resources "backoffLimit" 1)) | nindent 2 }}
{{- end }}
{{- end }}
