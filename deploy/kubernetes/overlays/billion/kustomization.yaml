# A billion rows of 128 bytes in three replicas: 525 GB, or 44 GB for each worker to keep in memory.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [../../base]
components: [../../site]
replicas:
  - {name: dblsh-worker, count: 12}
configMapGenerator:
  - name: dblsh-collection
    behavior: merge
    options: {disableNameSuffixHash: true}
    literals: [SHARDS=12]
patches:
  - path: coordinator.yaml
  - path: worker.yaml
  - target: {kind: StatefulSet, name: dblsh-coordinator}
    patch: |
      - {op: replace, path: /spec/volumeClaimTemplates/0/spec/resources/requests/storage, value: 10Gi}
  - target: {kind: StatefulSet, name: dblsh-worker}
    patch: |
      - {op: replace, path: /spec/volumeClaimTemplates/0/spec/resources/requests/storage, value: 150Gi}
  - target: {kind: PersistentVolumeClaim, name: dblsh-backups}
    patch: |
      - {op: replace, path: /spec/resources/requests/storage, value: 2Ti}
