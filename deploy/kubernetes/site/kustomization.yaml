# Your namespace and your image. The overlays, the jobs and the secrets all take them from here.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
namespace: dblsh
images:
  - name: dblsh
    newName: dblsh
    newTag: 0.1.0
