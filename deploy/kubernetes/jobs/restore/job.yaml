# Written by deploy/helm/render_kustomize, from the chart's restore.yaml. Patch it in an overlay.
apiVersion: batch/v1
kind: Job
metadata:
  name: dblsh-restore
  labels:
    app.kubernetes.io/name: dblsh
    app.kubernetes.io/component: job
spec:
  backoffLimit: 12
  # Two pods must never write the same file.
  podReplacementPolicy: Failed
  podFailurePolicy:
    rules:
      # Wrong usage, and missing or bad input, fail the same way every time.
      - action: FailJob
        onExitCodes: {operator: In, values: [2]}
      - action: Ignore
        onPodConditions: [{type: DisruptionTarget, status: "True"}]
  template:
    metadata:
      labels:
        app.kubernetes.io/name: dblsh
        app.kubernetes.io/component: job
        dblsh-client: "true"
    spec:
      restartPolicy: Never
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        fsGroup: 65532
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: dblsh
          image: "dblsh:0.1.0"
          resources:
            limits:
              cpu: "2"
              memory: 1Gi
            requests:
              cpu: 500m
              memory: 1Gi
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          args:
            - restore
            - $(COLLECTION)
            - $(BACKUPS)/$(COLLECTION)
            - --replicas=$(REPLICAS)
            - --latest
          terminationMessagePolicy: FallbackToLogsOnError
          envFrom:
            - configMapRef: {name: dblsh-collection}
            - secretRef: {name: dblsh-s3, optional: true}
          env:
            - {name: DBLSH_URL, value: "https://dblsh:7700"}
            - {name: DBLSH_TLS_CA, value: /tls/ca.crt}
            - {name: DBLSH_RETRY_FOR, value: "600"}
            - {name: DBLSH_PERMANENT_EXIT_CODE, value: "2"}
            - name: DBLSH_API_KEY
              valueFrom: {secretKeyRef: {name: dblsh-keys, key: api-key}}
          volumeMounts:
            - {name: backups, mountPath: /backups}
            - {name: tls, mountPath: /tls, readOnly: true}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - name: backups
          persistentVolumeClaim: {claimName: dblsh-backups}
        - name: tls
          secret:
            secretName: dblsh-tls
            items: [{key: ca.crt, path: ca.crt}]
        - name: tmp
          emptyDir: {}
