# The place to start: reads each pod's sidecar, reports what it would move, and changes nothing.
apiVersion: commgraph.dev/v1alpha1
kind: CommGraph
metadata:
  name: shop
spec:
  namespaces: [shop]
  alpha: 5000
