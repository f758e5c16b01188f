# Written by deploy/helm/render_kustomize, from the chart's files.yaml. Patch it in an overlay.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: dblsh-files
  labels:
    app.kubernetes.io/name: dblsh
    app.kubernetes.io/component: files
spec:
  accessModes: [ReadWriteMany]
  resources:
    requests: {storage: 50Gi}
---
# A pod in which to run `dblsh copy`, with `kubectl exec`.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: dblsh-files
  labels:
    app.kubernetes.io/name: dblsh
    app.kubernetes.io/component: files
spec:
  selector:
    matchLabels:
      app.kubernetes.io/name: dblsh
      app.kubernetes.io/component: files
  template:
    metadata:
      labels:
        app.kubernetes.io/name: dblsh
        app.kubernetes.io/component: files
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        fsGroup: 65532
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
      terminationGracePeriodSeconds: 1
      containers:
        - name: dblsh
          image: "dblsh:0.1.0"
          resources:
            limits:
              cpu: "1"
              memory: 256Mi
            requests:
              cpu: 10m
              memory: 32Mi
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          # The image has no `sleep`. This waits for input that never comes.
          args: [copy, "-", "-"]
          stdin: true
          volumeMounts:
            - {name: files, mountPath: /files}
      volumes:
        - name: files
          persistentVolumeClaim: {claimName: dblsh-files}
