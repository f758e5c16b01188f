{{- if .Values.jobs.backup.enabled }}
{{- $own := .Values.jobs.backup }}
{{- $claim := printf "%s-backups" (include "dblsh.name" .) }}
{{- $claims := ternary (dict "backups" $claim) dict (eq $own.destination "/backups") }}
{{- $args := list "backup" "$(COLLECTION)" "$(BACKUPS)/$(COLLECTION)" (printf "--keep=%d" (int $own.keep)) }}
{{- /* A run that hangs must not hold up the next. */}}
{{- $job := dict "args" $args "key" "read-key" "claims" $claims "resources" $own.resources "component" "backup" "backoffLimit" 2 "deadline" 82800 }}
apiVersion: batch/v1
kind: CronJob
metadata:
  {{- include "dblsh.metadata" (list . "-backup" "backup") | nindent 2 }}
spec:
  schedule: {{ quote $own.schedule }}
  timeZone: Etc/UTC
  concurrencyPolicy: Forbid
  jobTemplate:
    spec:
      {{- include "dblsh.job" (list . $job) | nindent 6 }}
{{- if $claims }}
---
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  {{- include "dblsh.metadata" (list . "-backups" "backup") | nindent 2 }}
  annotations: {helm.sh/resource-policy: keep}
spec:
  {{- include "dblsh.claim" (list "ReadWriteOnce" $own.storage) | nindent 2 }}
{{- $phase := lookup "v1" "PersistentVolumeClaim" .Release.Namespace $claim | dig "status" "phase" "" }}
{{- if and (ne $phase "Bound") (not .Values.forKustomize) }}
---
# Many storage classes bind a claim only once a pod mounts it, and `helm --wait` waits for that.
apiVersion: batch/v1
kind: Job
metadata:
  {{- include "dblsh.metadata" (list . (printf "-bind-%d" .Release.Revision) "job") | nindent 2 }}
spec:
  ttlSecondsAfterFinished: 600
  {{- include "dblsh.job" (list . (dict "args" (list "--version") "claims" $claims "resources" $own.resources)) | nindent 2 }}
{{- end }}
{{- end }}
{{- end }}
