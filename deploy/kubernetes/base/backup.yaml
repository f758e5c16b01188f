apiVersion: batch/v1
kind: CronJob
metadata:
  name: dblsh-backup
spec:
  schedule: "17 2 * * *"
  timeZone: Etc/UTC
  concurrencyPolicy: Forbid
  jobTemplate:
    spec:
      backoffLimit: 2
      # A run that hangs must not hold up the next.
      activeDeadlineSeconds: 82800
      template:
        metadata:
          labels:
            app.kubernetes.io/name: dblsh
            app.kubernetes.io/component: backup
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
              # A backup needs a new place. The pod's name is new, and sorts by the time of the run.
              args: [backup, $(COLLECTION), $(BACKUPS)/$(COLLECTION)/$(POD)]
              envFrom:
                - configMapRef: {name: dblsh-collection}
                - secretRef: {name: dblsh-s3, optional: true}
              env:
                - name: POD
                  valueFrom: {fieldRef: {fieldPath: metadata.name}}
                - {name: DBLSH_URL, value: "https://dblsh:7700"}
                - {name: DBLSH_TLS_CA, value: /tls/ca.crt}
                - {name: DBLSH_RETRY_FOR, value: "600"}
                - name: DBLSH_API_KEY
                  valueFrom: {secretKeyRef: {name: dblsh-keys, key: read-key}}
              resources:
                requests: {cpu: 250m, memory: 512Mi}
                limits: {cpu: "2", memory: 512Mi}
              securityContext:
                allowPrivilegeEscalation: false
                readOnlyRootFilesystem: true
                capabilities: {drop: [ALL]}
              volumeMounts:
                - {name: backups, mountPath: /backups}
                - {name: tls, mountPath: /tls, readOnly: true}
          volumes:
            - name: backups
              persistentVolumeClaim: {claimName: dblsh-backups}
            - name: tls
              secret:
                secretName: dblsh-tls
                items: [{key: ca.crt, path: ca.crt}]
---
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: dblsh-backups
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests: {storage: 50Gi}
