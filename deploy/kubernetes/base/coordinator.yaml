apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: dblsh-coordinator
spec:
  replicas: 3
  serviceName: dblsh-coordinator
  selector:
    matchLabels: {app.kubernetes.io/name: dblsh, app.kubernetes.io/component: coordinator}
  template:
    metadata:
      labels: {app.kubernetes.io/name: dblsh, app.kubernetes.io/component: coordinator}
    spec:
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app.kubernetes.io/name: dblsh, app.kubernetes.io/component: coordinator}
      containers:
        - name: dblsh
          image: dblsh
          args:
            - coordinator
            - --advertise=$(POD).dblsh-coordinator.$(NAMESPACE).svc:7700
            - --peers=$(COORDINATORS)
          env:
            - name: DBLSH_API_KEY
              valueFrom: {secretKeyRef: {name: dblsh-keys, key: api-key}}
          resources:
            requests: {cpu: 250m, memory: 1Gi}
            limits: {cpu: "1", memory: 1Gi}
          lifecycle:
            # Time for the client Service to stop sending new connections here.
            preStop: {sleep: {seconds: 5}}
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 2Gi}
---
apiVersion: v1
kind: Service
metadata:
  name: dblsh-coordinator
spec:
  clusterIP: None
  # Nodes have to reach each other in order to become ready.
  publishNotReadyAddresses: true
  selector: {app.kubernetes.io/name: dblsh, app.kubernetes.io/component: coordinator}
  ports:
    - {name: https, port: 7700, targetPort: https}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: dblsh-coordinator
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/name: dblsh, app.kubernetes.io/component: coordinator}
---
# For clients.
apiVersion: v1
kind: Service
metadata:
  name: dblsh
spec:
  selector: {app.kubernetes.io/name: dblsh, app.kubernetes.io/component: coordinator}
  ports:
    - {name: https, port: 7700, targetPort: https}
