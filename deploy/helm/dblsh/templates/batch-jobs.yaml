{{- $claims := dict }}
{{- if or .Values.files.enabled .Values.files.existingClaim }}
{{- $claims = dict "files" (include "dblsh.filesClaim" .) }}
{{- end }}
{{- if .Values.forKustomize }}
{{- /* The overlays' import and search add their own flags and parts. */}}
{{ include "dblsh.onRequest" (list . "" (dict "parts" 0 "claims" $claims)) }}
{{- else }}
{{- with .Values.jobs.import }}
{{- $args := list "import" "$(COLLECTION)" .input (printf "--slice=$(PART)/%d" (int .parts)) "--resume" "--metric=$(METRIC)" "--shards=$(SHARDS)" "--replicas=$(REPLICAS)" }}
{{- /* Where a pod's successor finds how far it had come. */}}
{{- $env := dict "XDG_STATE_HOME" (ternary "/tmp" "/files/.state" (empty $claims)) }}
{{ include "dblsh.onRequest" (list $ "-import" (dict "args" (concat $args .args) "key" "api-key" "parts" .parts "claims" $claims "env" $env)) }}
{{- end }}
---
{{- with .Values.jobs.search }}
{{- $args := list "search" "$(COLLECTION)" .queries (printf "--part=$(PART)/%d" (int .parts)) "--resume" (printf "--output=%s" .output) }}
{{ include "dblsh.onRequest" (list $ "-search" (dict "args" (concat $args .args) "key" "read-key" "parts" .parts "claims" $claims)) }}
{{- end }}
{{- end }}
