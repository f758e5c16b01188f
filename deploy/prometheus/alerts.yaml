groups:
  - name: dblsh
    rules:
      - alert: DblshShardUnavailable
        expr: max by (namespace) (dblsh_shards_without_leader) > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $value }} shards cannot be searched or written. `dblsh status` names them."
      - alert: DblshCatalogWithoutLeader
        expr: max by (namespace) (dblsh_catalog_has_leader) == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "The catalog has no leader, so nothing is created, dropped or repaired."
      - alert: DblshNoCoordinator
        expr: absent(dblsh_catalog_has_leader)
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "No coordinator reports its metrics."
      - alert: DblshRequestsFailing
        expr: |
          sum by (namespace) (rate(dblsh_requests_total{code=~"unavailable|deadline_exceeded|internal|data_loss"}[5m]))
            / sum by (namespace) (rate(dblsh_requests_total[5m])) > 0.05
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $value | humanizePercentage }} of the requests fail on the server's side."
      - alert: DblshDiskFull
        expr: dblsh_disk_full == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} refuses upserts for lack of room."
      - alert: DblshDiskFilling
        expr: dblsh_disk_free_bytes / dblsh_disk_size_bytes < 0.2
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has {{ $value | humanizePercentage }} of its disk free."
      - alert: DblshCoordinatorDown
        expr: max by (namespace) (dblsh_coordinators_down) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} coordinators do not answer."
      - alert: DblshWorkerDown
        expr: max by (namespace) (dblsh_workers_down) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} workers do not answer."
      - alert: DblshScrapeFailing
        expr: up{job="dblsh"} == 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} gives no metrics. If it runs, check the read key and the certificate."
      - alert: DblshShardShortOfReplicas
        expr: max by (namespace) (dblsh_shards_short_of_replicas) > 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} shards have too few replicas that can serve."
      - alert: DblshReplicaLagging
        expr: dblsh_raft_replication_lag > 1000
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "A replica of shard {{ $labels.shard }} of {{ $labels.collection }} is {{ $value }} log entries behind."
      - alert: DblshOverloaded
        expr: |
          sum by (namespace) (rate(dblsh_requests_total{code="resource_exhausted"}[5m]))
            / sum by (namespace) (rate(dblsh_requests_total[5m])) > 0.2
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value | humanizePercentage }} of the requests are told to try again later."
      - alert: DblshSearchesSlow
        expr: |
          histogram_quantile(0.99,
            sum by (namespace, le) (rate(dblsh_request_seconds_bucket{operation="search"}[5m]))) > 10
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "One search in a hundred takes {{ $value | humanizeDuration }} or more."
      - alert: DblshRecallShort
        expr: |
          dblsh_recall_delivered < dblsh_recall_asked - 0.02 and dblsh_recall_audited_queries >= 200
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Searches of {{ $labels.collection }} get a recall of {{ $value | humanize }}, which is less than they ask for."
      # Needs kube-state-metrics.
      - alert: DblshBackupOverdue
        expr: |
          time() - (kube_cronjob_status_last_successful_time{cronjob=~".*dblsh.*-backup"}
            or kube_cronjob_created{cronjob=~".*dblsh.*-backup"}) > 36 * 3600
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "No backup has succeeded for {{ $value | humanizeDuration }}."
