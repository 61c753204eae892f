# Moves pods, a few at a time and only on weekday nights.
apiVersion: commgraph.dev/v1alpha1
kind: CommGraph
metadata:
  name: shop
spec:
  namespaces: [shop]
  mode: Migrate
  alpha: 5000
  sources:
    - sidecars: {mesh: Istio}
  safety:
    singleReplica: Surge
    maxPerHour: 10
    windows:
      - {schedule: "0 2 * * MON-FRI", duration: 3h, timeZone: Europe/Berlin}
