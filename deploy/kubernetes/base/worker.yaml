apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: dblsh-worker
spec:
  replicas: 3
  serviceName: dblsh-worker
  selector:
    matchLabels: {app.kubernetes.io/name: dblsh, app.kubernetes.io/component: worker}
  template:
    metadata:
      labels: {app.kubernetes.io/name: dblsh, app.kubernetes.io/component: worker}
    spec:
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app.kubernetes.io/name: dblsh, app.kubernetes.io/component: worker}
      containers:
        - name: dblsh
          image: dblsh
          args:
            - worker
            - --advertise=$(POD).dblsh-worker.$(NAMESPACE).svc:7700
            - --join=$(COORDINATORS)
          env:
            # Keeps the replicas of a shard on different Kubernetes nodes.
            - name: DBLSH_ZONE
              valueFrom: {fieldRef: {fieldPath: spec.nodeName}}
          resources:
            requests: {cpu: 500m, memory: 4Gi}
            limits: {cpu: "2", memory: 4Gi}
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 20Gi}
---
apiVersion: v1
kind: Service
metadata:
  name: dblsh-worker
spec:
  clusterIP: None
  # Nodes have to reach each other in order to become ready.
  publishNotReadyAddresses: true
  selector: {app.kubernetes.io/name: dblsh, app.kubernetes.io/component: worker}
  ports:
    - {name: https, port: 7700, targetPort: https}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: dblsh-worker
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/name: dblsh, app.kubernetes.io/component: worker}
