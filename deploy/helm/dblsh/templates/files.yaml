{{- if .Values.files.enabled }}
{{- if not .Values.files.existingClaim }}
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  {{- include "dblsh.metadata" (list . "-files" "files") | nindent 2 }}
  annotations: {helm.sh/resource-policy: keep}
spec:
  {{- include "dblsh.claim" (list "ReadWriteMany" .Values.files.storage) | nindent 2 }}
---
{{- end }}
# A pod in which to run `dblsh copy`, with `kubectl exec`.
apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "dblsh.metadata" (list . "-files" "files") | nindent 2 }}
spec:
  selector:
    matchLabels:
      {{- include "dblsh.labels" (list . "files") | nindent 6 }}
  template:
    metadata:
      labels:
        {{- include "dblsh.labels" (list . "files") | nindent 8 }}
    spec:
      {{- include "dblsh.pod" . | nindent 6 }}
      terminationGracePeriodSeconds: 1
      containers:
        - name: dblsh
          {{- include "dblsh.smallContainer" . | nindent 10 }}
          # The image has no `sleep`. This waits for input that never comes.
          args: [copy, "-", "-"]
          stdin: true
          volumeMounts:
            - {name: files, mountPath: /files}
      volumes:
        - name: files
          persistentVolumeClaim: {claimName: {{ include "dblsh.filesClaim" . }}}
{{- end }}
