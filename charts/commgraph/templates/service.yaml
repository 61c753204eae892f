apiVersion: v1
kind: Service
metadata:
  {{- include "commgraph.metadata" . | nindent 2 }}
spec:
  selector:
    {{- include "commgraph.selectorLabels" . | nindent 4 }}
  ports:
    - {name: webhook, port: {{ .Values.webhook.port }}, targetPort: webhook}
    - {name: http, port: {{ .Values.metrics.port }}, targetPort: http}
