# The claim of the import and the search, and a pod through which to fill it.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [files.yaml]
components: [../site]
