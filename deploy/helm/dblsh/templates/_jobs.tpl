{{/*
The spec of a Job that calls the cluster. It takes a dict of:
  args       the command line
  key        which key it shows
  parts      for an Indexed Job, its pods
  claims     claims by the folder at which they are mounted
  env, resources, component, backoffLimit, deadline    optional
*/}}
{{- define "dblsh.job" -}}
{{- $job := last . }}
{{- $ := first . }}
{{- $name := include "dblsh.name" $ }}
{{- if hasKey $job "parts" -}}
completionMode: Indexed
{{- with $job.parts }}
completions: {{ . }}
parallelism: {{ . }}
{{- end }}
{{ end -}}
backoffLimit: {{ $job.backoffLimit | default 12 }}
{{- with $job.deadline }}
activeDeadlineSeconds: {{ . }}
{{- end }}
# Two pods must never write the same file.
podReplacementPolicy: Failed
podFailurePolicy:
  rules:
    # Wrong usage, and missing or bad input, fail the same way every time.
    - action: FailJob
      onExitCodes: {operator: In, values: [2]}
    - action: Ignore
      onPodConditions: [{type: DisruptionTarget, status: "True"}]
template:
  metadata:
    labels:
      {{- include "dblsh.labels" (list $ ($job.component | default "job")) | nindent 6 }}
      dblsh-client: "true"
  spec:
    restartPolicy: Never
    {{- include "dblsh.pod" $ | nindent 4 }}
    containers:
      - name: dblsh
        {{- include "dblsh.container" (list $ ($job.resources | default $.Values.jobs.resources)) | nindent 8 }}
        {{- with $job.args }}
        args:
          {{- toYaml . | nindent 10 }}
        {{- end }}
        terminationMessagePolicy: FallbackToLogsOnError
        envFrom:
          - configMapRef: {name: {{ $name }}-collection}
          - secretRef: {name: {{ $.Values.jobs.s3Secret | default (printf "%s-s3" $name) }}, optional: {{ empty $.Values.jobs.s3Secret }}}
        env:
          {{- if hasKey $job "parts" }}
          - name: PART
            valueFrom:
              fieldRef:
                fieldPath: metadata.annotations['batch.kubernetes.io/job-completion-index']
          {{- end }}
          - {name: DBLSH_URL, value: "{{ include "dblsh.scheme" $ }}://{{ $name }}:7700"}
          {{- if $.Values.tls.enabled }}
          - {name: DBLSH_TLS_CA, value: /tls/ca.crt}
          {{- end }}
          - {name: DBLSH_RETRY_FOR, value: "600"}
          - {name: DBLSH_PERMANENT_EXIT_CODE, value: "2"}
          {{- range $variable, $value := $job.env }}
          - {name: {{ $variable }}, value: {{ quote $value }}}
          {{- end }}
          {{- with $job.key }}
          - name: DBLSH_API_KEY
            valueFrom: {secretKeyRef: {name: {{ include "dblsh.keysSecret" $ }}, key: {{ . }}}}
          {{- end }}
        volumeMounts:
          {{- range $folder, $_ := $job.claims }}
          - {name: {{ $folder }}, mountPath: /{{ $folder }}}
          {{- end }}
          {{- if $.Values.tls.enabled }}
          - {name: tls, mountPath: /tls, readOnly: true}
          {{- end }}
          - {name: tmp, mountPath: /tmp}
    volumes:
      {{- range $folder, $claim := $job.claims }}
      - name: {{ $folder }}
        persistentVolumeClaim: {claimName: {{ $claim }}}
      {{- end }}
      {{- if $.Values.tls.enabled }}
      - name: tls
        secret:
          secretName: {{ include "dblsh.tlsSecret" $ }}
          items: [{key: ca.crt, path: ca.crt}]
      {{- end }}
      - name: tmp
        emptyDir: {}
{{- end }}

{{/* A job to be started by hand: a CronJob that never runs by itself. Takes the name's end and the dict. */}}
{{- define "dblsh.onRequest" -}}
{{- $metadata := include "dblsh.metadata" (list (first .) (index . 1) "job") }}
{{- $spec := include "dblsh.job" (list (first .) (last .)) -}}
apiVersion: batch/v1
{{- if (first .).Values.forKustomize }}
kind: Job
metadata:
  {{- $metadata | nindent 2 }}
spec:
  {{- $spec | nindent 2 }}
{{- else }}
kind: CronJob
metadata:
  {{- $metadata | nindent 2 }}
spec:
  schedule: "@yearly"
  suspend: true
  jobTemplate:
    spec:
      {{- $spec | nindent 6 }}
{{- end }}
{{- end }}
