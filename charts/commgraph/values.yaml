image:
  # A local name. Build the image, then load it into your nodes or push it and name your registry here.
  repository: commgraph
  # Defaults to the chart's appVersion.
  tag: ""
  # sha256:... It takes the place of the tag.
  digest: ""
  pullPolicy: IfNotPresent
imagePullSecrets: []

# Every replica serves the webhook and lifts stale gates. One of them, the leader, moves pods.
replicas: 2

operator:
  # How long a replacement must be Ready, for the mesh to learn of it, before its move counts as done.
  settleTime: 10s
  # When a move whose replacement is not serving is given up, or rolled back.
  moveTimeout: 5m
  # How long finished PodMigrations are kept.
  keepFinished: 24h
  # How long after the leader dies another replica takes over.
  leaseDuration: 15s

log:
  # json or text.
  format: json
  # error, warn, info, debug or trace.
  level: info

webhook:
  port: 9443
  # The most that a dead webhook adds to a pod's creation. The pod is then created unsteered.
  timeoutSeconds: 2
  # Namespaces whose pods are never gated, steered or moved, besides kube-system and the release's own.
  excludedNamespaces: []

certificates:
  # The operator makes and renews the webhook's certificate itself, unless cert-manager does.
  lifetime: 8760h
  certManager:
    enabled: false
    # {name, kind, group} of an issuer that fills ca.crt. By default the chart makes a CA.
    issuerRef: {}

metrics:
  # Plain HTTP: /metrics, /healthz and /readyz.
  port: 8080
  serviceMonitor:
    # Needs the Prometheus Operator's CRDs.
    enabled: false
    interval: 30s
    labels: {}
  prometheusRule:
    # The alerts. Needs the same CRDs.
    enabled: false
    labels: {}
  dashboard:
    # A ConfigMap, with the label that Grafana's sidecar looks for.
    enabled: false
    labels: {grafana_dashboard: "1"}

crds:
  # Install the CRDs, and upgrade them with the release.
  enabled: true
  # Leave them, and so every CommGraph, when the release is removed.
  keep: true

rbac:
  # Let the view role read CommGraphs and PodMigrations, and the admin role write CommGraphs.
  aggregate: true

serviceAccount:
  annotations: {}

cleanup:
  # Before the release is removed, a Job stops the operator, lifts its gates and ends unfinished moves.
  enabled: true

podDisruptionBudget:
  enabled: true

networkPolicy:
  enabled: false
  # Who may call each port, as NetworkPolicy peers. Empty is anyone; the webhook's caller is the API server.
  webhookFrom: []
  metricsFrom: []
  # Egress rules. Empty leaves egress open; the operator calls the API server, and the sidecars or Prometheus.
  egress: []

# The request covers 1,000 nodes and 30,000 pods (docs/testing.md). Memory grows with the number of pods.
resources:
  requests:
    cpu: 100m
    memory: 160Mi
  limits:
    memory: 512Mi

podSecurityContext:
  runAsNonRoot: true
  runAsUser: 65532
  runAsGroup: 65532
  seccompProfile:
    type: RuntimeDefault
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities:
    drop: [ALL]

priorityClassName: ""
nodeSelector: {}
tolerations: []
affinity: {}
# By default the replicas prefer different nodes and zones.
topologySpreadConstraints: []

commonLabels: {}
podLabels: {}
podAnnotations: {}
extraEnv: []
nameOverride: ""
fullnameOverride: ""
