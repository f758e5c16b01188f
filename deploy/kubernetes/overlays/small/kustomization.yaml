# Up to about ten million rows of 128 bytes. It also fits on one Kubernetes node.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [../../base]
components: [../../site]
replicas:
  - {name: dblsh-worker, count: 3}
