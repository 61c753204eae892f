{{- if .Values.rbac.aggregate }}
{{- $name := include "commgraph.fullname" . }}
# Neither role writes a PodMigration or any status: those are the operator's record of its moves and budgets.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: {{ $name }}-view
  labels:
    {{- include "commgraph.labels" . | nindent 4 }}
    rbac.authorization.k8s.io/aggregate-to-view: "true"
rules:
  - apiGroups: [commgraph.dev]
    resources: [commgraphs, podmigrations]
    verbs: [get, list, watch]
---
# CommGraphs are cluster-scoped, so the admin of one namespace gains nothing from this.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: {{ $name }}-admin
  labels:
    {{- include "commgraph.labels" . | nindent 4 }}
    rbac.authorization.k8s.io/aggregate-to-admin: "true"
rules:
  - apiGroups: [commgraph.dev]
    resources: [commgraphs]
    verbs: [get, list, watch, create, update, patch, delete]
{{- end }}
