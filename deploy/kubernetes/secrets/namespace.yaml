apiVersion: v1
kind: Namespace
metadata:
  name: dblsh
  labels:
    pod-security.kubernetes.io/enforce: restricted
