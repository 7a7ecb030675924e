{{/* Short enough to leave room for a suffix in a 63-character name. */}}
{{- define "halocast.name" -}}
{{- $usual := contains "halocast" .Release.Name | ternary .Release.Name (printf "%s-halocast" .Release.Name) -}}
{{- .Values.fullnameOverride | default $usual | replace "." "-" | trunc 35 | trimSuffix "-" -}}
{{- end -}}

{{/* For cluster-wide objects, and those in other namespaces, where two releases of one name would collide. */}}
{{- define "halocast.uniqueName" -}}
{{- include "halocast.name" . }}.{{ .Release.Namespace -}}
{{- end -}}

{{/* The operator's NetworkPolicies select it by the first two of these. */}}
{{- define "halocast.selectorLabels" -}}
app.kubernetes.io/name: halocast
app.kubernetes.io/component: operator
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end -}}

{{- define "halocast.labels" -}}
{{ include "halocast.selectorLabels" . }}
app.kubernetes.io/version: {{ .Chart.AppVersion | quote }}
app.kubernetes.io/managed-by: {{ .Release.Service }}
helm.sh/chart: {{ printf "%s-%s" .Chart.Name .Chart.Version | replace "+" "_" | quote }}
{{- end -}}

{{/* The chart's labels with a user's beside them. It takes a list of the context and those labels. */}}
{{- define "halocast.labelsWith" -}}
{{- $labels := include "halocast.labels" (first .) | fromYaml -}}
{{- range $key, $value := last . }}{{ if not (hasKey $labels $key) }}{{ $_ := set $labels $key (toString $value) }}{{ end }}{{ end -}}
{{- toYaml $labels -}}
{{- end -}}

{{- define "halocast.serviceAccount" -}}
{{- .Values.serviceAccount.name | default (include "halocast.name" .) -}}
{{- end -}}

{{/* A tag of digits alone arrives as a number. */}}
{{- define "halocast.image" -}}
{{- $tag := .Values.image.tag | default .Chart.AppVersion -}}
{{- .Values.image.repository }}:{{ kindIs "string" $tag | ternary $tag (int64 $tag) }}{{ with .Values.image.digest }}@{{ . }}{{ end -}}
{{- end -}}

{{/* Whether to make a Prometheus Operator object. It takes a list of the context, the setting and the kind. */}}
{{- define "halocast.monitors" -}}
{{- $setting := toString (index . 1) -}}
{{- $isServed := (first .).Capabilities.APIVersions.Has (printf "monitoring.coreos.com/v1/%s" (last .)) -}}
{{- if or (eq $setting "true") (and (eq $setting "auto") $isServed) }}yes{{ end -}}
{{- end -}}

{{- define "halocast.containerSecurity" -}}
allowPrivilegeEscalation: false
readOnlyRootFilesystem: true
capabilities: { drop: [ALL] }
{{- end -}}
