# The defaults suit about ten million rows of 128 bytes. docs/kubernetes.md is the manual.

image:
  repository: dblsh
  # Default: the chart's appVersion.
  tag: ""
  pullPolicy: IfNotPresent
  # The names of Secrets.
  pullSecrets: []

coordinators:
  replicas: 3
  resources:
    requests: {cpu: 250m, memory: 1Gi}
    limits: {cpu: "1", memory: 1Gi}
  # Kubernetes does not let an upgrade change this. Without a class, the default one is used.
  storage: {size: 2Gi, class: ""}
  # The disruption budget. With more than 1, evictions can take a majority away.
  maxUnavailable: 1
  # Requires a node for each pod. Otherwise pods are only spread where they can be.
  onePerNode: false
  # Further variables, such as DBLSH_REPLACE_AFTER: "600".
  env: {}
  podAnnotations: {}
  nodeSelector: {}
  tolerations: []
  priorityClassName: ""

# The same settings as above. An upgrade that lowers `replicas` drains the spare workers first.
workers:
  replicas: 3
  resources:
    requests: {cpu: 500m, memory: 4Gi}
    limits: {cpu: "2", memory: 4Gi}
  storage: {size: 20Gi, class: ""}
  maxUnavailable: 1
  onePerNode: false
  env: {}
  podAnnotations: {}
  nodeSelector: {}
  tolerations: []
  priorityClassName: ""

# Spreads pods, and each shard's replicas, over zones as well as over nodes.
zones:
  enabled: false
  # A label of the nodes. Workers read it from their pods, which get this one from Kubernetes 1.35 on.
  label: topology.kubernetes.io/zone

# For clients.
service:
  type: ClusterIP
  annotations: {}

clusterDomain: cluster.local

networkPolicy:
  enabled: true

keys:
  # A Secret of your own, with api-key, read-key and cluster-key. Otherwise the chart makes one.
  existingSecret: ""
  # Raising one of these replaces that key.
  versions: {api: 1, read: 1, cluster: 1}
  # Keeps the previous API key and read key valid, until this is false.
  keepOld: true
  # Keys that are limited to some collections, such as shop: {access: write, collections: [shop, "tenant-*"]}.
  limited: {}

tls:
  enabled: true
  # A Secret of your own, with ca.crt, tls.crt and tls.key. Otherwise the chart makes one.
  existingSecret: ""
  # Further names or IP addresses by which clients call.
  hosts: []
  days: 825
  # Raising it renews the certificate.
  version: 1

# What the jobs work on.
collection:
  name: vectors
  metric: l2
  shards: 6
  replicas: 3

# The claim that imports and searches read and write, and a pod through which to fill it.
files:
  enabled: false
  # A claim of your own, which several pods can write to. Otherwise the chart makes one.
  existingClaim: ""
  storage: {size: 50Gi, class: ""}

# Each job is a CronJob, from which `kubectl create job --from` starts a run. Only backups have a schedule.
jobs:
  resources:
    requests: {cpu: 500m, memory: 1Gi}
    limits: {cpu: "2", memory: 1Gi}
  # A Secret with the AWS_ variables, for s3:// paths. Default: NAME-s3, if it exists.
  s3Secret: ""
  import:
    input: /files/base
    parts: 4
    args: []
  search:
    queries: /files/queries
    # $(PART) counts from 0.
    output: /files/neighbours-$(PART).parquet
    parts: 4
    args: [-k=10, --recall=0.95]
  backup:
    enabled: true
    schedule: "17 2 * * *"
    # The latest backups that are kept. Older ones are removed.
    keep: 7
    # /backups is a claim, which stays when the release is uninstalled. It can also be s3://bucket/prefix.
    destination: /backups
    storage: {size: 50Gi, class: ""}
    resources:
      requests: {cpu: 250m, memory: 512Mi}
      limits: {cpu: "2", memory: 512Mi}
  restore:
    # The claim at /backups. Default: this release's.
    claim: ""
    # Default: where this release puts the collection's backups.
    source: ""
    # Without --latest, `source` is one backup.
    args: [--latest]

# For the Prometheus Operator.
serviceMonitor:
  enabled: false
  interval: 30s
  labels: {}

# Only for deploy/helm/render_kustomize: leaves out what ties objects to a release.
forKustomize: false
