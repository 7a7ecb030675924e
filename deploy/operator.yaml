# The operator, for all namespaces. Apply crds/ first, and put your own image in the two places marked below.
apiVersion: v1
kind: Namespace
metadata:
  name: halocast
---
apiVersion: v1
kind: ServiceAccount
metadata:
  name: halocast
  namespace: halocast
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: halocast
rules:
  - apiGroups: [halocast.io]
    resources: [streamchannels]
    verbs: [list, watch]
  - apiGroups: [halocast.io]
    resources: [streamchannels/status]
    verbs: [patch]
  - apiGroups: [""]
    resources: [pods]
    verbs: [get, list, watch, create, patch, delete]
  - apiGroups: [""]
    resources: [services]
    verbs: [get, list, create, patch, delete]
  # Setting an owner reference needs the right to delete, where OwnerReferencesPermissionEnforcement is on.
  - apiGroups: [""]
    resources: [secrets, configmaps]
    verbs: [get, create, patch, delete]
  - apiGroups: [apps]
    resources: [deployments, daemonsets]
    verbs: [get, list, create, patch, delete]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: halocast
roleRef: { apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: halocast }
subjects:
  - { kind: ServiceAccount, name: halocast, namespace: halocast }
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: halocast
  namespace: halocast
spec:
  # Two operators would both scale each channel.
  replicas: 1
  strategy: { type: Recreate }
  selector:
    matchLabels: { app.kubernetes.io/name: halocast, app.kubernetes.io/component: operator }
  template:
    metadata:
      labels: { app.kubernetes.io/name: halocast, app.kubernetes.io/component: operator }
    spec:
      serviceAccountName: halocast
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: operator
          image: halocast:dev # your image
          args: [operator, --image, "halocast:dev"] # your image
          ports:
            - { name: http, containerPort: 8080 }
          readinessProbe:
            httpGet: { path: /readyz, port: http }
            periodSeconds: 2
          livenessProbe:
            httpGet: { path: /healthz, port: http }
            failureThreshold: 6
          resources:
            requests: { cpu: 50m, memory: 192Mi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
