# For `promtool test rules`.
rule_files: [../prometheus/alerts.yaml]
tests:
  - name: An election is no alert, but a shard that stays without a leader is one.
    interval: 1m
    input_series:
      - series: dblsh_shards_without_leader{namespace="dblsh", instance="a"}
        values: 0 2 0 0 2 2 2
      - series: dblsh_catalog_has_leader{namespace="dblsh", instance="a"}
        values: 1x6
    promql_expr_test:
      - expr: &firing count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 2m
      - expr: *firing
        eval_time: 6m
        exp_samples: [{labels: '{alertname="DblshShardUnavailable"}', value: 1}]
  - name: The server's failures count, and the clients' mistakes do not.
    interval: 1m
    input_series:
      - series: dblsh_requests_total{namespace="dblsh", code="invalid_argument"}
        values: 0+100x30
      - series: dblsh_requests_total{namespace="dblsh", code="unavailable"}
        values: 0x15 0+50x15
      - series: dblsh_catalog_has_leader{namespace="dblsh", instance="a"}
        values: 1x30
    promql_expr_test:
      - expr: *firing
        eval_time: 15m
      - expr: *firing
        eval_time: 30m
        exp_samples: [{labels: '{alertname="DblshRequestsFailing"}', value: 1}]
  - name: A recall that stays short counts, unless it rests on a few queries.
    interval: 1m
    input_series:
      - series: dblsh_recall_asked{collection="shop"}
        values: 0.95x60
      - series: dblsh_recall_delivered{collection="shop"}
        values: 0.94x20 0.9x40
      - series: dblsh_recall_audited_queries{collection="shop"}
        values: 500x20 50x20 1000x20
      - series: dblsh_catalog_has_leader{namespace="dblsh", instance="a"}
        values: 1x60
    promql_expr_test:
      - expr: *firing
        eval_time: 20m
      - expr: *firing
        eval_time: 40m
      - expr: *firing
        eval_time: 60m
        exp_samples: [{labels: '{alertname="DblshRecallShort"}', value: 1}]
  - name: Silence is an alert, and so is a backup that has never succeeded.
    interval: 5m
    input_series:
      - series: kube_cronjob_created{cronjob="dblsh-backup"}
        values: 0x450
    promql_expr_test:
      - expr: *firing
        eval_time: 37h
        exp_samples:
          - {labels: '{alertname="DblshNoCoordinator"}', value: 1}
          - {labels: '{alertname="DblshBackupOverdue"}', value: 1}
