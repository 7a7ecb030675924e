{{- if .Values.rbac.create }}
{{- $name := include "halocast.uniqueName" . }}
{{- range $namespace := .Values.watchNamespaces | default (list "") }}
{{- include "halocast.grant" (dict "root" $ "name" (print $name "-channels") "namespace" $namespace "rules" (include "halocast.channelRules" $)) }}
{{- end }}
{{- include "halocast.grant" (dict "root" . "name" (include "halocast.name" .) "namespace" .Release.Namespace "rules" (include "halocast.ownRules" .)) }}
{{- with include "halocast.clusterRules" . }}
{{- include "halocast.grant" (dict "root" $ "name" $name "rules" .) }}
{{- end }}
{{- end }}
