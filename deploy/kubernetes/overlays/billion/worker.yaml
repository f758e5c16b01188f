apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: dblsh-worker
spec:
  template:
    spec:
      affinity:
        podAntiAffinity:
          requiredDuringSchedulingIgnoredDuringExecution:
            - topologyKey: kubernetes.io/hostname
              labelSelector:
                matchLabels: {app.kubernetes.io/name: dblsh, app.kubernetes.io/component: worker}
      topologySpreadConstraints:
        - topologyKey: topology.kubernetes.io/zone
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app.kubernetes.io/name: dblsh, app.kubernetes.io/component: worker}
      containers:
        - name: dblsh
          resources:
            requests: {cpu: "8", memory: 64Gi}
            limits: {cpu: "8", memory: 64Gi}
          env:
            # Pods have this label from Kubernetes 1.35 on. Without it, workers have no zone.
            - name: DBLSH_ZONE
              valueFrom:
                fieldRef:
                  fieldPath: metadata.labels['topology.kubernetes.io/zone']
          # A worker checks all its files when it starts.
          startupProbe:
            failureThreshold: 720
