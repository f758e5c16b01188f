{{- $own := .Values.jobs.restore }}
{{- $claims := dict }}
{{- if or $own.claim (and .Values.jobs.backup.enabled (eq .Values.jobs.backup.destination "/backups")) }}
{{- $claims = dict "backups" ($own.claim | default (printf "%s-backups" (include "dblsh.name" .))) }}
{{- end }}
{{- $args := list "restore" "$(COLLECTION)" ($own.source | default "$(BACKUPS)/$(COLLECTION)") "--replicas=$(REPLICAS)" }}
{{ include "dblsh.onRequest" (list . "-restore" (dict "args" (concat $args $own.args) "key" "api-key" "claims" $claims)) }}
