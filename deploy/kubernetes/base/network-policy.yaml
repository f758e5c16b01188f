# Servers talk to each other and to DNS. Prometheus may call them all.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: dblsh-servers
spec:
  podSelector: &servers
    matchLabels: {app.kubernetes.io/name: dblsh}
    matchExpressions:
      - {key: app.kubernetes.io/component, operator: In, values: [coordinator, worker]}
  policyTypes: [Ingress, Egress]
  ingress:
    - from:
        - podSelector: *servers
        - namespaceSelector:
            matchLabels: {dblsh-metrics: "true"}
      ports:
        - {port: 7700}
  egress:
    - to:
        - podSelector: *servers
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
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/name: dblsh, app.kubernetes.io/component: coordinator}
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels: {dblsh-client: "true"}
        - namespaceSelector:
            matchLabels: {dblsh-client: "true"}
      ports:
        - {port: 7700}
