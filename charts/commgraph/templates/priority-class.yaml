{{- if not .Values.priorityClassName }}
# A gated pod waits for the operator, so the operator must outlast ordinary pods. GKE allows system-cluster-critical
# only in a namespace with a quota for it, so this is the highest value that a class of our own may have.
apiVersion: scheduling.k8s.io/v1
kind: PriorityClass
metadata:
  {{- include "commgraph.clusterMetadata" . | nindent 2 }}
value: 1000000000
preemptionPolicy: Never
description: The commgraph operator's pods. They are scheduled first and evicted last, and preempt no other pod.
{{- end }}
