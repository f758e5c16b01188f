{{/* The StatefulSet, the Service and the disruption budget of one role. Takes the role and its values. */}}
{{- define "dblsh.servers" -}}
{{- $role := index . 1 }}
{{- $own := last . }}
{{- $ := first . }}
{{- $name := printf "%s-%s" (include "dblsh.name" $) $role }}
{{- $metadata := include "dblsh.metadata" (list $ (printf "-%s" $role) $role) }}
{{- $labels := include "dblsh.labels" (list $ $role) }}
{{- $scheme := include "dblsh.scheme" $ }}
{{- $coordinators := list }}
{{- range until (int $.Values.coordinators.replicas) }}
{{- $coordinators = append $coordinators (include "dblsh.address" (list $ "coordinator" . "$(NAMESPACE)")) }}
{{- end -}}
apiVersion: apps/v1
kind: StatefulSet
metadata:
  {{- $metadata | nindent 2 }}
spec:
  replicas: {{ $own.replicas }}
  serviceName: {{ $name }}
  # No pod is ready before the cluster is founded, and that takes all coordinators at once.
  podManagementPolicy: Parallel
  selector:
    matchLabels:
      {{- $labels | nindent 6 }}
  template:
    metadata:
      labels:
        {{- $labels | nindent 8 }}
      {{- with $own.podAnnotations }}
      annotations:
        {{- toYaml . | nindent 8 }}
      {{- end }}
    spec:
      {{- include "dblsh.pod" $ | nindent 6 }}
      terminationGracePeriodSeconds: 45
      {{- range $field, $value := pick $own "nodeSelector" "tolerations" "priorityClassName" }}
      {{- with $value }}
      {{ $field }}: {{ toJson . }}
      {{- end }}
      {{- end }}
      {{- if $own.onePerNode }}
      affinity:
        podAntiAffinity:
          requiredDuringSchedulingIgnoredDuringExecution:
            - topologyKey: kubernetes.io/hostname
              labelSelector:
                matchLabels:
                  {{- $labels | nindent 18 }}
      {{- end }}
      topologySpreadConstraints:
        {{- range compact (list "kubernetes.io/hostname" (ternary $.Values.zones.label "" $.Values.zones.enabled)) }}
        - topologyKey: {{ . }}
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              {{- $labels | nindent 14 }}
        {{- end }}
      containers:
        - name: dblsh
          {{- include "dblsh.container" (list $ $own.resources) | nindent 10 }}
          args:
            - {{ $role }}
            - --advertise=$(POD).{{ $name }}.$(NAMESPACE).svc:7700
            - --{{ ternary "join" "peers" (eq $role "worker") }}=$(COORDINATORS)
          ports:
            - {name: {{ $scheme }}, containerPort: 7700}
          env:
            {{- $fields := dict "POD" "metadata.name" "NAMESPACE" "metadata.namespace" "DBLSH_ADVERTISE_IP" "status.podIP" }}
            {{- if eq $role "worker" }}
            {{- $_ := set $fields "DBLSH_MACHINE" "spec.nodeName" }}
            {{- $_ := set $fields "DBLSH_ZONE" (ternary (printf "metadata.labels['%s']" $.Values.zones.label) "spec.nodeName" $.Values.zones.enabled) }}
            {{- end }}
            {{- range $variable, $field := $fields }}
            {{- if not (hasKey $own.env $variable) }}
            - name: {{ $variable }}
              valueFrom: {fieldRef: {fieldPath: {{ quote $field }}}}
            {{- end }}
            {{- end }}
            - name: COORDINATORS
              value: {{ join "," $coordinators }}
            {{- $env := dict "DBLSH_DATA" "/data" "DBLSH_LISTEN" "[::]:7700" "DBLSH_LOG_FORMAT" "json" "DBLSH_KEYS_DIR" "/keys" }}
            {{- if $.Values.tls.enabled }}
            {{- $env = merge $env (dict "DBLSH_TLS_CA" "/tls/ca.crt" "DBLSH_TLS_CERT" "/tls/tls.crt" "DBLSH_TLS_KEY" "/tls/tls.key") }}
            {{- end }}
            {{- range $variable, $value := mergeOverwrite $env $own.env }}
            - {name: {{ $variable }}, value: {{ ternary (int64 $value) $value (kindIs "float64" $value) | quote }}}
            {{- end }}
          # The probes use HTTP, because the kubelet's gRPC probe cannot use TLS.
          startupProbe:
            httpGet: {path: /healthz, port: {{ $scheme }}, scheme: {{ upper $scheme }}}
            periodSeconds: 5
            timeoutSeconds: 5
            failureThreshold: 120
          readinessProbe:
            httpGet: {path: /readyz, port: {{ $scheme }}, scheme: {{ upper $scheme }}}
            periodSeconds: 2
            timeoutSeconds: 5
          livenessProbe:
            httpGet: {path: /healthz, port: {{ $scheme }}, scheme: {{ upper $scheme }}}
            periodSeconds: 10
            timeoutSeconds: 10
            failureThreshold: 6
          {{- if eq $role "coordinator" }}
          lifecycle:
            # Time for the client Service to stop sending new connections here.
            preStop: {sleep: {seconds: 5}}
          {{- end }}
          volumeMounts:
            - {name: data, mountPath: /data}
            - {name: keys, mountPath: /keys, readOnly: true}
            {{- if $.Values.tls.enabled }}
            - {name: tls, mountPath: /tls, readOnly: true}
            {{- end }}
      volumes:
        - name: keys
          secret:
            secretName: {{ include "dblsh.keysSecret" $ }}
            defaultMode: 288 # 0440
            {{- if eq $role "worker" }}
            items: [{key: cluster-key, path: cluster-key}, {key: read-key, path: read-key}]
            {{- end }}
        {{- if $.Values.tls.enabled }}
        - name: tls
          secret: {secretName: {{ include "dblsh.tlsSecret" $ }}, defaultMode: 288}
        {{- end }}
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        {{- include "dblsh.claim" (list "ReadWriteOnce" $own.storage) | nindent 8 }}
---
apiVersion: v1
kind: Service
metadata:
  {{- $metadata | nindent 2 }}
spec:
  clusterIP: None
  # Nodes have to reach each other in order to become ready.
  publishNotReadyAddresses: true
  selector:
    {{- $labels | nindent 4 }}
  ports:
    - {name: {{ $scheme }}, port: 7700, targetPort: {{ $scheme }}}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  {{- $metadata | nindent 2 }}
spec:
  maxUnavailable: {{ $own.maxUnavailable }}
  selector:
    matchLabels:
      {{- $labels | nindent 6 }}
{{- end }}
