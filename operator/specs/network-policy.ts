import type { V1NetworkPolicyPeer, V1NetworkPolicyPort, V1ObjectMeta } from "@kubernetes/client-node";
import type { BuildInputs } from "./build-inputs.ts";
import { CHANNEL_LABEL, cloudSelectorOf, GRPC_PORT, metadataOf, nameOf, selectorOf } from "./names.ts";
import type { PodTemplates } from "./pod-template.ts";
import { ingestPorts } from "./source-input.ts";

/** A NetworkPolicy. The client's own type spells `from` as `_from`, which the API server would not understand. */
export interface NetworkPolicy {
  readonly apiVersion?: string;
  readonly metadata: V1ObjectMeta;
  readonly spec: {
    podSelector: { matchLabels: Record<string, string> };
    policyTypes: ["Ingress"];
    ingress: { from?: V1NetworkPolicyPeer[]; ports: V1NetworkPolicyPort[] }[];
  };
}

const OPERATOR_LABELS = { "app.kubernetes.io/name": "halocast", "app.kubernetes.io/component": "operator" };
/**
 * The port of Istio's ambient tunnel, through which all traffic from the mesh reaches a pod, whichever port it is for.
 * Outside that mode nothing listens there.
 */
const AMBIENT_TUNNEL = { port: 15008, protocol: "TCP" };

/**
 * Builds a policy that closes gRPC to all but the channel's pods and the operator, and leaves other declared ports
 * open. It does not select pods with an injected sidecar, whose own ports it would close. With outside edges, a second
 * policy opens gRPC on the cloud pods.
 */
export function networkPolicies({ channel, platform }: BuildInputs, templates: PodTemplates): NetworkPolicy[] {
  const specs = Object.values(templates).map(({ spec }) => spec);
  // No selector matches a pod on its node's network, so a policy would cut it off from the swarm.
  if (platform.operatorNamespace === undefined || specs.some(({ hostNetwork }) => hostNetwork)) return [];
  const declared = specs
    .flatMap(({ containers, initContainers = [] }) => [...containers, ...initContainers])
    .flatMap(({ ports }) => (Array.isArray(ports) ? ports : []))
    .map((one) => ({ port: one?.containerPort, protocol: one?.protocol ?? "TCP" }))
    .filter(({ port, protocol }) => port !== GRPC_PORT || protocol !== "TCP");
  // A multicast group's port is not among the declared ones.
  const open = [...declared, ...ingestPorts(channel).map(({ port, protocol }) => ({ port, protocol }))];
  const peers = { podSelector: { matchLabels: { [CHANNEL_LABEL]: channel.metadata.name } } };
  const operator = {
    namespaceSelector: { matchLabels: { "kubernetes.io/metadata.name": platform.operatorNamespace } },
    podSelector: { matchLabels: OPERATOR_LABELS },
  };
  const grpc = [{ port: GRPC_PORT, protocol: "TCP" }];
  const inside: NetworkPolicy = {
    metadata: metadataOf(channel, nameOf(channel, "peers")),
    spec: {
      podSelector: { matchLabels: selectorOf(channel) },
      policyTypes: ["Ingress"],
      ingress: [
        { from: [peers, operator], ports: grpc },
        { ports: [...new Map(open.map((one) => [`${one.port}/${one.protocol}`, one])).values()] },
        { ports: [AMBIENT_TUNNEL] },
      ],
    },
  };
  const cloudPods = { matchLabels: cloudSelectorOf(channel) };
  const outside: NetworkPolicy = {
    metadata: metadataOf(channel, nameOf(channel, "outside")),
    spec: { podSelector: cloudPods, policyTypes: ["Ingress"], ingress: [{ ports: grpc }] },
  };
  return channel.spec.outside ? [inside, outside] : [inside];
}
