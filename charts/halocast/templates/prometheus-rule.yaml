{{- if include "halocast.monitors" (list . .Values.alerts.enabled "PrometheusRule") }}
{{- $rules := .Files.Get "files/alerts.yaml" | fromYaml }}
{{- range $group := $rules.groups }}
{{- range $rule := $group.rules }}
{{- $_ := set $rule.annotations "runbook_url" (printf "%s#%s" $.Values.alerts.runbookUrl (lower $rule.alert)) }}
{{- end }}
{{- end }}
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  name: {{ include "halocast.name" . }}
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "halocast.labelsWith" (list . .Values.alerts.labels) | nindent 4 }}
spec: {{- toYaml $rules | nindent 2 }}
{{- end }}
