{{- define "commgraph.name" -}}
{{ .Values.nameOverride | default .Chart.Name | trunc 63 | trimSuffix "-" }}
{{- end }}

{{/* Short enough that the longest suffix, -cleanup, leaves a valid Job name. */}}
{{- define "commgraph.fullname" -}}
{{- $name := include "commgraph.name" . }}
{{- $default := contains $name .Release.Name | ternary .Release.Name (printf "%s-%s" .Release.Name $name) }}
{{- .Values.fullnameOverride | default $default | trunc 55 | trimSuffix "-" }}
{{- end }}

{{- define "commgraph.instanceLabels" -}}
app.kubernetes.io/name: {{ include "commgraph.name" . }}
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end }}

{{- define "commgraph.selectorLabels" -}}
{{ include "commgraph.instanceLabels" . }}
app.kubernetes.io/component: operator
{{- end }}

{{- define "commgraph.labels" -}}
{{ include "commgraph.instanceLabels" . }}
app.kubernetes.io/version: {{ .Chart.AppVersion | quote }}
app.kubernetes.io/managed-by: {{ .Release.Service }}
helm.sh/chart: {{ printf "%s-%s" .Chart.Name .Chart.Version | replace "+" "_" }}
{{- with .Values.commonLabels }}
{{ toYaml . }}
{{- end }}
{{- end }}

{{/* The metadata of an object that bears the release's name. */}}
{{- define "commgraph.clusterMetadata" -}}
name: {{ include "commgraph.fullname" . }}
labels:
  {{- include "commgraph.labels" . | nindent 2 }}
{{- end }}

{{- define "commgraph.metadata" -}}
namespace: {{ .Release.Namespace | quote }}
{{ include "commgraph.clusterMetadata" . }}
{{- end }}

{{/* What the operator's pods and the cleanup Job's pod have in common. */}}
{{- define "commgraph.podSpec" -}}
enableServiceLinks: false
priorityClassName: {{ .Values.priorityClassName | default (include "commgraph.fullname" .) | quote }}
{{- range $key := list "imagePullSecrets" "nodeSelector" "tolerations" "affinity" }}
{{- with get $.Values $key }}
{{ dict $key . | toYaml }}
{{- end }}
{{- end }}
securityContext:
  {{- toYaml .Values.podSecurityContext | nindent 2 }}
{{- end }}

{{- define "commgraph.container" -}}
{{- with .Values.image -}}
image: "{{ .repository }}{{ if .digest }}@{{ .digest }}{{ else }}:{{ .tag | default $.Chart.AppVersion }}{{ end }}"
imagePullPolicy: {{ .pullPolicy }}
{{- end }}
terminationMessagePolicy: FallbackToLogsOnError
resources:
  {{- toYaml .Values.resources | nindent 2 }}
securityContext:
  {{- toYaml .Values.securityContext | nindent 2 }}
{{- end }}
