# The namespace, and the Secrets from what `deploy/make_secrets kubernetes` has generated.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [namespace.yaml]
components: [../site]
generatorOptions:
  disableNameSuffixHash: true
secretGenerator:
  - name: dblsh-keys
    files: [generated/api-key, generated/read-key, generated/cluster-key]
  - name: dblsh-tls
    type: kubernetes.io/tls
    files: [generated/ca.crt, generated/tls.crt, generated/tls.key]
