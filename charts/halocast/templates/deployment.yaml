{{- $podDefaults := dict "imagePullPolicy" .Values.image.pullPolicy }}
{{- with .Values.imagePullSecrets }}{{ $_ := set $podDefaults "imagePullSecrets" . }}{{ end }}
{{- with .Values.channels.resources }}{{ $_ := set $podDefaults "resources" . }}{{ end }}
{{- with .Values.channels.tolerations }}{{ $_ := set $podDefaults "tolerations" . }}{{ end }}
apiVersion: apps/v1
kind: Deployment
metadata:
  name: {{ include "halocast.name" . }}
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "halocast.labels" . | nindent 4 }}
spec:
  replicas: {{ .Values.replicaCount }}
  revisionHistoryLimit: 3
  strategy:
    type: RollingUpdate
    rollingUpdate: { maxSurge: 1, maxUnavailable: 0 }
  selector:
    matchLabels: {{- include "halocast.selectorLabels" . | nindent 6 }}
  template:
    metadata:
      labels: {{- include "halocast.labelsWith" (list . .Values.podLabels) | nindent 8 }}
      {{- with .Values.podAnnotations }}
      annotations: {{- toYaml . | nindent 8 }}
      {{- end }}
    spec:
      serviceAccountName: {{ include "halocast.serviceAccount" . | quote }}
      enableServiceLinks: false
      securityContext: {{- toYaml .Values.podSecurityContext | nindent 8 }}
      nodeSelector: {{- merge (dict) (.Values.nodeSelector | default dict) (dict "kubernetes.io/os" "linux") | toYaml | nindent 8 }}
      {{- range $field := list "imagePullSecrets" "tolerations" "affinity" "priorityClassName" }}
      {{- with get $.Values $field }}
      {{ $field }}: {{- toYaml . | nindent 8 }}
      {{- end }}
      {{- end }}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {{- include "halocast.selectorLabels" . | nindent 14 }}
      containers:
        - name: operator
          image: {{ include "halocast.image" . | quote }}
          imagePullPolicy: {{ .Values.image.pullPolicy }}
          args:
            - operator
            - {{ printf "--image=%s" (include "halocast.image" .) | quote }}
            - {{ printf "--pod-defaults=%s" (toJson $podDefaults) | quote }}
            - --installation={{ include "halocast.name" . }}
            - --namespace={{ .Release.Namespace }}
            {{- with .Values.watchNamespaces }}
            - --watch-namespaces={{ join "," . }}
            {{- end }}
            {{- if not .Values.rbac.readNodes }}
            - --ignore-nodes
            {{- end }}
            {{- if .Values.networkPolicy.enabled }}
            - --network-policies
            {{- end }}
            {{- if .Values.webhook.enabled }}
            - --webhook-configuration={{ include "halocast.uniqueName" . }}
            {{- end }}
          env:
            - name: HALOCAST_NAME
              valueFrom: { fieldRef: { fieldPath: metadata.name } }
            {{- with .Values.apiRequestsPerSecond }}
            - { name: HALOCAST_API_REQUESTS_PER_SECOND, value: {{ int . | quote }} }
            {{- end }}
            {{- with .Values.channels.concurrentUpgrades }}
            - { name: HALOCAST_CONCURRENT_UPGRADES, value: {{ int . | quote }} }
            {{- end }}
            # Left to themselves, V8 and glibc hold on to several times what the caches need.
            - { name: NODE_OPTIONS, value: --max-semi-space-size=4 }
            - { name: MALLOC_ARENA_MAX, value: "1" }
          ports:
            - { name: http, containerPort: 8080, protocol: TCP }
            {{- if .Values.webhook.enabled }}
            - { name: webhook, containerPort: 9443, protocol: TCP }
            {{- end }}
          readinessProbe:
            httpGet: { path: /readyz, port: http }
            periodSeconds: 2
            timeoutSeconds: 3
          livenessProbe:
            httpGet: { path: /healthz, port: http }
            timeoutSeconds: 3
            failureThreshold: 6
          {{- if .Values.webhook.enabled }}
          # Reviews go on arriving until the API server has heard that the pod is leaving.
          lifecycle:
            preStop: { sleep: { seconds: 2 } }
          {{- end }}
          resources: {{- toYaml .Values.resources | nindent 12 }}
          securityContext: {{- include "halocast.containerSecurity" . | nindent 12 }}
          terminationMessagePolicy: FallbackToLogsOnError
