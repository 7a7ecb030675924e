{{- if and .Values.rbac.create .Values.rbac.aggregate }}
{{- range $role, $verbs := dict "view" "get, list, watch" "edit" "create, update, patch, delete, deletecollection" }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: {{ include "halocast.uniqueName" $ }}-{{ $role }}
  labels:
    {{- include "halocast.labels" $ | nindent 4 }}
    rbac.authorization.k8s.io/aggregate-to-{{ $role }}: "true"
rules:
  - apiGroups: [halocast.io]
    resources: [streamchannels, edgepools, filedistributions]
    verbs: [{{ $verbs }}]
{{- end }}
{{- end }}
