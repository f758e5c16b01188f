apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - coordinator.yaml
  - worker.yaml
  - network-policy.yaml
  - backup.yaml
configMapGenerator:
  # For the backups and the jobs. The jobs are applied apart, and so need a fixed name.
  - name: dblsh-collection
    options: {disableNameSuffixHash: true}
    literals:
      - COLLECTION=vectors
      - METRIC=l2
      - SHARDS=6
      - REPLICAS=3
      - BACKUPS=/backups
