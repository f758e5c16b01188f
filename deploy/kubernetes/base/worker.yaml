# Written by deploy/helm/render_kustomize, from the chart's worker.yaml. Patch it in an overlay.
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: dblsh-worker
  labels:
    app.kubernetes.io/name: dblsh
    app.kubernetes.io/component: worker
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: dblsh
      app.kubernetes.io/component: worker
---
apiVersion: v1
kind: Service
metadata:
  name: dblsh-worker
  labels:
    app.kubernetes.io/name: dblsh
    app.kubernetes.io/component: worker
spec:
  clusterIP: None
  # Nodes have to reach each other in order to become ready.
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: dblsh
    app.kubernetes.io/component: worker
  ports:
    - {name: https, port: 7700, targetPort: https}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: dblsh-worker
  labels:
    app.kubernetes.io/name: dblsh
    app.kubernetes.io/component: worker
spec:
  replicas: 3
  serviceName: dblsh-worker
  # No pod is ready before the cluster is founded, and that takes all coordinators at once.
  podManagementPolicy: Parallel
  selector:
    matchLabels:
      app.kubernetes.io/name: dblsh
      app.kubernetes.io/component: worker
  template:
    metadata:
      labels:
        app.kubernetes.io/name: dblsh
        app.kubernetes.io/component: worker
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
      terminationGracePeriodSeconds: 45
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: dblsh
              app.kubernetes.io/component: worker
      containers:
        - name: dblsh
          image: "dblsh:0.1.0"
          resources:
            limits:
              cpu: "2"
              memory: 4Gi
            requests:
              cpu: 500m
              memory: 4Gi
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          args:
            - worker
            - --advertise=$(POD).dblsh-worker.$(NAMESPACE).svc:7700
            - --join=$(COORDINATORS)
          ports:
            - {name: https, containerPort: 7700}
          env:
            - name: DBLSH_ADVERTISE_IP
              valueFrom: {fieldRef: {fieldPath: "status.podIP"}}
            - name: DBLSH_MACHINE
              valueFrom: {fieldRef: {fieldPath: "spec.nodeName"}}
            - name: DBLSH_ZONE
              valueFrom: {fieldRef: {fieldPath: "spec.nodeName"}}
            - name: NAMESPACE
              valueFrom: {fieldRef: {fieldPath: "metadata.namespace"}}
            - name: POD
              valueFrom: {fieldRef: {fieldPath: "metadata.name"}}
            - name: COORDINATORS
              value: dblsh-coordinator-0.dblsh-coordinator.$(NAMESPACE).svc:7700,dblsh-coordinator-1.dblsh-coordinator.$(NAMESPACE).svc:7700,dblsh-coordinator-2.dblsh-coordinator.$(NAMESPACE).svc:7700
            - {name: DBLSH_DATA, value: "/data"}
            - {name: DBLSH_KEYS_DIR, value: "/keys"}
            - {name: DBLSH_LISTEN, value: "[::]:7700"}
            - {name: DBLSH_LOG_FORMAT, value: "json"}
            - {name: DBLSH_TLS_CA, value: "/tls/ca.crt"}
            - {name: DBLSH_TLS_CERT, value: "/tls/tls.crt"}
            - {name: DBLSH_TLS_KEY, value: "/tls/tls.key"}
          # The probes use HTTP, because the kubelet's gRPC probe cannot use TLS.
          startupProbe:
            httpGet: {path: /healthz, port: https, scheme: HTTPS}
            periodSeconds: 5
            timeoutSeconds: 5
            failureThreshold: 120
          readinessProbe:
            httpGet: {path: /readyz, port: https, scheme: HTTPS}
            periodSeconds: 2
            timeoutSeconds: 5
          livenessProbe:
            httpGet: {path: /healthz, port: https, scheme: HTTPS}
            periodSeconds: 10
            timeoutSeconds: 10
            failureThreshold: 6
          volumeMounts:
            - {name: data, mountPath: /data}
            - {name: keys, mountPath: /keys, readOnly: true}
            - {name: tls, mountPath: /tls, readOnly: true}
      volumes:
        - name: keys
          secret:
            secretName: dblsh-keys
            defaultMode: 288 # 0440
            items: [{key: cluster-key, path: cluster-key}, {key: read-key, path: read-key}]
        - name: tls
          secret: {secretName: dblsh-tls, defaultMode: 288}
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 20Gi}
