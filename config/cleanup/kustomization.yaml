# What Helm runs before it removes a release, for those who installed ../install:
#   kubectl apply -k config/cleanup
#   kubectl wait -n commgraph-system --for=condition=Complete --timeout=5m job/commgraph-cleanup
#   kubectl delete -k config/cleanup
#   kubectl delete -k config/install --ignore-not-found
resources:
  - cleanup.yaml
