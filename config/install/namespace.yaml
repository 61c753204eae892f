apiVersion: v1
kind: Namespace
metadata:
  name: commgraph-system
  labels:
    pod-security.kubernetes.io/enforce: restricted
