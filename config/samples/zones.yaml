# Cuts the bytes between zones, and never evicts: it only places the pods that rollouts and scaling create.
apiVersion: commgraph.dev/v1alpha1
kind: CommGraph
metadata:
  name: production
spec:
  namespaceSelector:
    matchLabels: {environment: production}
  mode: Steer
  topology: Zone
  metric: Bytes
  alpha: 1073741824 # one move is worth a GiB
  pricePerGiB: 0.02
