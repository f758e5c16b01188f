# What the import and the search have in common.
apiVersion: batch/v1
kind: Job
metadata:
  name: dblsh
spec:
  completionMode: Indexed
  backoffLimit: 12
  # Two pods must never write the same part's file.
  podReplacementPolicy: Failed
  podFailurePolicy:
    rules:
      # Wrong usage fails the same way every time.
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
          image: dblsh
          envFrom:
            - configMapRef: {name: dblsh-collection}
          env:
            - name: PART
              valueFrom:
                fieldRef:
                  fieldPath: metadata.annotations['batch.kubernetes.io/job-completion-index']
            - {name: DBLSH_URL, value: "https://dblsh:7700"}
            - {name: DBLSH_TLS_CA, value: /tls/ca.crt}
            - {name: DBLSH_RETRY_FOR, value: "600"}
          resources:
            requests: {cpu: 500m, memory: 1Gi}
            limits: {cpu: "2", memory: 1Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: files, mountPath: /files}
            - {name: tls, mountPath: /tls, readOnly: true}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - name: files
          persistentVolumeClaim: {claimName: dblsh-files}
        - name: tls
          secret:
            secretName: dblsh-tls
            items: [{key: ca.crt, path: ca.crt}]
        - name: tmp
          emptyDir: {}
