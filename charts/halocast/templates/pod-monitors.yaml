{{- if include "halocast.monitors" (list . .Values.podMonitor.enabled "PodMonitor") }}
{{- $labels := include "halocast.labelsWith" (list . .Values.podMonitor.labels) }}
apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  name: {{ include "halocast.name" . }}-operator
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- $labels | nindent 4 }}
spec:
  selector:
    matchLabels: {{- include "halocast.selectorLabels" . | nindent 6 }}
  podMetricsEndpoints:
    # A channel's figures keep the channel's namespace, not the operator's.
    - { port: http, interval: {{ .Values.podMonitor.interval }}, honorLabels: true }
{{- /* In a user's pod, the port named http is the user's own. */}}
{{- range $pods := list (list "channels" "In" "http") (list "sidecars" "NotIn" "halocast-http") }}
---
apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  name: {{ include "halocast.name" $ }}-{{ first $pods }}
  namespace: {{ $.Release.Namespace | quote }}
  labels: {{- $labels | nindent 4 }}
spec:
  namespaceSelector: {{ empty $.Values.watchNamespaces | ternary (dict "any" true) (dict "matchNames" $.Values.watchNamespaces) | toJson }}
  selector:
    matchExpressions:
      - { key: halocast.io/role, operator: Exists }
      - { key: app.kubernetes.io/managed-by, operator: {{ index $pods 1 }}, values: [halocast] }
  podMetricsEndpoints:
    - { port: {{ last $pods }}, interval: {{ $.Values.podMonitor.interval }} }
{{- end }}
{{- end }}
