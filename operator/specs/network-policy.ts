import type { V1LabelSelector, V1NetworkPolicyPeer, V1NetworkPolicyPort, V1ObjectMeta } from "@kubernetes/client-node";
import { KINDS, type Resource } from "../api/resources.ts";
import type { BuildInputs, Platform } from "./build-inputs.ts";
import { cloudSelectorOf, GRPC_PORT, metadataOf, nameOf, POOL_LABEL, selectorOf } from "./names.ts";
import type { PodTemplate, PodTemplates } from "./pod-template.ts";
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

/** Who may reach the gRPC ports of a channel's or a pool's pods. */
export interface Access {
  readonly templates: readonly PodTemplate[];
  /** Selects the pods that may call, beside the owner's own. */
  readonly callers: readonly V1LabelSelector[];
  /** The ports to leave open that no container declares. */
  readonly undeclaredPorts: readonly V1NetworkPolicyPort[];
  /** The pods that outside edges dial, if there are such edges. */
  readonly exposed: "gateway" | "cloud" | undefined;
}

/** Builds a channel's policies. The edges of its pool may call too. */
export function networkPolicies({ channel, platform }: BuildInputs, templates: PodTemplates): NetworkPolicy[] {
  const { pool } = channel.spec.edge;
  // No selector matches the pool's gateway if that is on its node's network.
  if (channel.spec.resolvedPool?.pool.spec.outside?.gateway?.podTemplate?.spec?.hostNetwork === true) return [];
  return policiesFor(channel, platform, {
    templates: Object.values(templates),
    callers: pool === undefined ? [] : [{ matchLabels: { [POOL_LABEL]: pool } }],
    // A multicast group's port is not among the declared ones.
    undeclaredPorts: ingestPorts(channel).map(({ port, protocol }) => ({ port, protocol })),
    exposed: templates.gateway ? "gateway" : channel.spec.outside && "cloud",
  });
}

/**
 * Builds a policy that closes gRPC to all but the owner's pods, its callers and the operator, and leaves other declared ports
 * open. It does not select pods with an injected sidecar, whose own ports it would close. With outside edges, a second
 * policy opens gRPC on the gateway, or without one on the cloud pods.
 */
export function policiesFor(owner: Resource, platform: Platform, access: Access): NetworkPolicy[] {
  const specs = access.templates.map(({ spec }) => spec);
  // No selector matches a pod on its node's network, so a policy would cut it off from the swarm.
  if (platform.operatorNamespace === undefined || specs.some(({ hostNetwork }) => hostNetwork)) return [];
  const declared = specs
    .flatMap(({ containers, initContainers = [] }) => [...containers, ...initContainers])
    .flatMap(({ ports }) => (Array.isArray(ports) ? ports : []))
    .map((one) => ({ port: one?.containerPort, protocol: one?.protocol ?? "TCP" }))
    .filter(({ port, protocol }) => port !== GRPC_PORT || protocol !== "TCP");
  const open = [...declared, ...access.undeclaredPorts];
  const own = { matchLabels: { [KINDS[owner.kind].label]: owner.metadata.name } };
  const peers = [own, ...access.callers].map((podSelector) => ({ podSelector }));
  const operator = {
    namespaceSelector: { matchLabels: { "kubernetes.io/metadata.name": platform.operatorNamespace } },
    podSelector: { matchLabels: OPERATOR_LABELS },
  };
  const grpc = [{ port: GRPC_PORT, protocol: "TCP" }];
  const inside: NetworkPolicy = {
    metadata: metadataOf(owner, nameOf(owner, "peers")),
    spec: {
      podSelector: { matchLabels: selectorOf(owner) },
      policyTypes: ["Ingress"],
      ingress: [
        { from: [...peers, operator], ports: grpc },
        { ports: [...new Map(open.map((one) => [`${one.port}/${one.protocol}`, one])).values()] },
        { ports: [AMBIENT_TUNNEL] },
      ],
    },
  };
  const matchLabels = access.exposed === "gateway" ? selectorOf(owner, "gateway") : cloudSelectorOf(owner);
  const outside: NetworkPolicy = {
    metadata: metadataOf(owner, nameOf(owner, "outside")),
    spec: { podSelector: { matchLabels }, policyTypes: ["Ingress"], ingress: [{ ports: grpc }] },
  };
  return access.exposed ? [inside, outside] : [inside];
}
