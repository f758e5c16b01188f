# For a Prometheus inside Kubernetes that has the read key and the authority under /etc/dblsh.
rule_files: [alerts.yaml]
scrape_configs:
  - job_name: dblsh
    scheme: https
    authorization:
      credentials_file: /etc/dblsh/read-key
    tls_config:
      ca_file: /etc/dblsh/ca.crt
      # Pods are called by address, and all show the same certificate.
      server_name: dblsh
    kubernetes_sd_configs:
      - role: pod
        namespaces: {names: [dblsh]}
        selectors:
          - role: pod
            label: app.kubernetes.io/name=dblsh,app.kubernetes.io/component in (coordinator,worker)
    relabel_configs:
      - {source_labels: [__meta_kubernetes_namespace], target_label: namespace}
      - {source_labels: [__meta_kubernetes_pod_name], target_label: instance}
