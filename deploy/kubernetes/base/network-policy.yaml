# Written by deploy/helm/render_kustomize, from the chart's network-policy.yaml. Patch it in an overlay.
# Servers talk to each other and to DNS. Prometheus may call them all.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: dblsh-servers
  labels:
    app.kubernetes.io/name: dblsh
    app.kubernetes.io/component: network
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/name: dblsh
    matchExpressions:
      - {key: app.kubernetes.io/component, operator: In, values: [coordinator, worker]}
  policyTypes: [Ingress, Egress]
  ingress:
    - from:
        - podSelector:
            matchLabels:
              app.kubernetes.io/name: dblsh
            matchExpressions:
              - {key: app.kubernetes.io/component, operator: In, values: [coordinator, worker]}
        - namespaceSelector:
            matchLabels: {dblsh-metrics: "true"}
      ports:
        - {port: 7700}
  egress:
    - to:
        - podSelector:
            matchLabels:
              app.kubernetes.io/name: dblsh
            matchExpressions:
              - {key: app.kubernetes.io/component, operator: In, values: [coordinator, worker]}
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
  name: dblsh-clients
  labels:
    app.kubernetes.io/name: dblsh
    app.kubernetes.io/component: network
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/name: dblsh
      app.kubernetes.io/component: coordinator
  policyTypes: [Ingress]
  ingress:
    - ports:
        - {port: 7700}
      from:
        - podSelector:
            matchLabels: {dblsh-client: "true"}
        - namespaceSelector:
            matchLabels: {dblsh-client: "true"}
