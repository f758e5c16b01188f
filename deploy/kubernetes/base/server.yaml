# What coordinators and workers have in common: a patch on both StatefulSets.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: any
spec:
  # No pod is ready before the cluster is founded, and that takes all coordinators at once.
  podManagementPolicy: Parallel
  template:
    spec:
      automountServiceAccountToken: false
      # The variables for a Service named dblsh would begin with DBLSH_, as the settings do.
      enableServiceLinks: false
      terminationGracePeriodSeconds: 45
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        fsGroup: 65532
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: dblsh
          ports:
            - {name: https, containerPort: 7700}
          env:
            - name: POD
              valueFrom: {fieldRef: {fieldPath: metadata.name}}
            - name: NAMESPACE
              valueFrom: {fieldRef: {fieldPath: metadata.namespace}}
            - name: COORDINATORS
              value: "dblsh-coordinator-0.dblsh-coordinator.$(NAMESPACE).svc:7700,\
                dblsh-coordinator-1.dblsh-coordinator.$(NAMESPACE).svc:7700,\
                dblsh-coordinator-2.dblsh-coordinator.$(NAMESPACE).svc:7700"
            - {name: DBLSH_DATA, value: /data}
            - {name: DBLSH_LISTEN, value: "0.0.0.0:7700"}
            - {name: DBLSH_LOG_FORMAT, value: json}
            - {name: DBLSH_TLS_CA, value: /tls/ca.crt}
            - {name: DBLSH_TLS_CERT, value: /tls/tls.crt}
            - {name: DBLSH_TLS_KEY, value: /tls/tls.key}
            - name: DBLSH_CLUSTER_KEY
              valueFrom: {secretKeyRef: {name: dblsh-keys, key: cluster-key}}
            - name: DBLSH_READ_KEY
              valueFrom: {secretKeyRef: {name: dblsh-keys, key: read-key}}
          # The probes use HTTP, because the kubelet's gRPC probe cannot use TLS.
          startupProbe:
            httpGet: {path: /healthz, port: https, scheme: HTTPS}
            periodSeconds: 5
            timeoutSeconds: 5
            failureThreshold: 120
          readinessProbe:
            httpGet: {path: /readyz, port: https, scheme: HTTPS}
            periodSeconds: 5
            timeoutSeconds: 5
          livenessProbe:
            httpGet: {path: /healthz, port: https, scheme: HTTPS}
            periodSeconds: 10
            timeoutSeconds: 10
            failureThreshold: 6
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: data, mountPath: /data}
            - {name: tls, mountPath: /tls, readOnly: true}
      volumes:
        - name: tls
          secret: {secretName: dblsh-tls, defaultMode: 0440}
