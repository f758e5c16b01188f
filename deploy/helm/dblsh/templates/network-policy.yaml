{{- define "dblsh.allServers" -}}
podSelector:
  matchLabels:
    {{- include "dblsh.ownLabels" . | nindent 4 }}
  matchExpressions:
    - {key: app.kubernetes.io/component, operator: In, values: [coordinator, worker]}
{{- end }}
{{- if .Values.networkPolicy.enabled }}
# Servers talk to each other and to DNS. Prometheus may call them all.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  {{- include "dblsh.metadata" (list . "-servers" "network") | nindent 2 }}
spec:
  {{- include "dblsh.allServers" . | nindent 2 }}
  policyTypes: [Ingress, Egress]
  ingress:
    - from:
        - {{ include "dblsh.allServers" . | indent 10 | trim }}
        - namespaceSelector:
            matchLabels: {dblsh-metrics: "true"}
      ports:
        - {port: 7700}
  egress:
    - to:
        - {{ include "dblsh.allServers" . | indent 10 | trim }}
      ports:
        - {port: 7700}
    - ports:
        - {port: 53, protocol: UDP}
        - {port: 53, protocol: TCP}
---
# Clients may call the coordinators: labelled pods here, and all pods of labelled namespaces.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  {{- include "dblsh.metadata" (list . "-clients" "network") | nindent 2 }}
spec:
  podSelector:
    matchLabels:
      {{- include "dblsh.labels" (list . "coordinator") | nindent 6 }}
  policyTypes: [Ingress]
  ingress:
    - ports:
        - {port: 7700}
      {{- /* A Service that is open to the outside takes callers that have no labels. */}}
      {{- if eq .Values.service.type "ClusterIP" }}
      from:
        - podSelector:
            matchLabels: {dblsh-client: "true"}
        - namespaceSelector:
            matchLabels: {dblsh-client: "true"}
      {{- end }}
{{- end }}
