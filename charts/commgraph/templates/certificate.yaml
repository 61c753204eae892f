{{- $name := include "commgraph.fullname" . }}
{{- $certManager := .Values.certificates.certManager }}
{{- if not $certManager.enabled }}
# The operator fills it. Making it here spares the operator the right to create Secrets.
apiVersion: v1
kind: Secret
metadata:
  name: {{ $name }}-tls
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- include "commgraph.labels" . | nindent 4 }}
type: Opaque
{{- else }}
apiVersion: cert-manager.io/v1
kind: Certificate
metadata:
  {{- include "commgraph.metadata" . | nindent 2 }}
spec:
  secretName: {{ $name }}-tls
  dnsNames: [{{ $name }}.{{ .Release.Namespace }}.svc]
  duration: {{ .Values.certificates.lifetime }}
  issuerRef: {{ $certManager.issuerRef | default (dict "name" (printf "%s-ca" $name)) | toJson }}
{{- if not $certManager.issuerRef }}
---
# A CA between the self-signed issuer and the certificate keeps caBundle the same through renewals.
apiVersion: cert-manager.io/v1
kind: Issuer
metadata:
  {{- include "commgraph.metadata" . | nindent 2 }}
spec:
  selfSigned: {}
---
apiVersion: cert-manager.io/v1
kind: Certificate
metadata:
  name: {{ $name }}-ca
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- include "commgraph.labels" . | nindent 4 }}
spec:
  isCA: true
  commonName: {{ $name }}-ca
  secretName: {{ $name }}-ca
  duration: 87600h
  issuerRef: {name: {{ $name }}}
---
apiVersion: cert-manager.io/v1
kind: Issuer
metadata:
  name: {{ $name }}-ca
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- include "commgraph.labels" . | nindent 4 }}
spec:
  ca: {secretName: {{ $name }}-ca}
{{- end }}
{{- end }}
