{{- if .Values.podDisruptionBudget.enabled }}
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: {{ include "halocast.name" . }}
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "halocast.labels" . | nindent 4 }}
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: {{- include "halocast.selectorLabels" . | nindent 6 }}
{{- end }}
