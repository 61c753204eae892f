apiVersion: v2
name: commgraph
description: Co-locates pods which talk a lot, when the traffic saved repays the move
type: application
version: 0.3.0
appVersion: 0.3.0
kubeVersion: ">=1.32.0-0"
keywords: [scheduling, service-mesh, locality, cost]
