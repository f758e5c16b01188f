apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [../base]
components: [../../site]
nameSuffix: -import
patches:
  - path: job.yaml
