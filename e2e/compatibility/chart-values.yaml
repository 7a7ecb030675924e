# A value for each setting of the chart that takes text. Each has a mark of its own, which must show in what is rendered.
image: { repository: marked-repository0, tag: marked-tag0 }
imagePullSecrets: [{ name: marked-pull-secret0 }]
watchNamespaces: [marked-namespace0]
fullnameOverride: marked-name0
resources: { limits: { example.com/marked-resource0: 1 } }
nodeSelector: { site: marked-node0 }
tolerations: [{ key: marked-toleration0 }]
affinity:
  nodeAffinity:
    requiredDuringSchedulingIgnoredDuringExecution:
      nodeSelectorTerms: [{ matchExpressions: [{ key: marked-affinity0, operator: Exists }] }]
priorityClassName: marked-priority0
podLabels: { team: marked-pod-label0 }
podAnnotations: { team: marked-pod-annotation0 }
podSecurityContext: { seLinuxOptions: { type: marked-security0 } }
channels:
  resources: { limits: { example.com/marked-channel-resource0: 1 } }
  tolerations: [{ key: marked-channel-toleration0 }]
serviceAccount: { name: marked-account0, annotations: { team: marked-account-annotation0 } }
podMonitor: { enabled: true, labels: { team: marked-monitor-label0 } }
alerts: { enabled: true, labels: { team: marked-alert-label0 }, runbookUrl: marked-runbook0 }
dashboards:
  namespace: marked-dashboard-namespace0
  labels: { team: marked-dashboard-label0 }
  annotations: { team: marked-dashboard-annotation0 }
