// Pod templates that choose a pod's node.
const nodeNamed = (operator, node) => ({ matchFields: [{ key: "metadata.name", operator, values: [node] }] });
const withAffinity = (nodeAffinity) => ({ spec: { affinity: { nodeAffinity } } });

export const on = (node) => ({ spec: { nodeSelector: { "kubernetes.io/hostname": node } } });
export const preferring = (node) =>
  withAffinity({
    preferredDuringSchedulingIgnoredDuringExecution: [{ weight: 100, preference: nodeNamed("In", node) }],
  });
export const avoiding = (node) =>
  withAffinity({ requiredDuringSchedulingIgnoredDuringExecution: { nodeSelectorTerms: [nodeNamed("NotIn", node)] } });
