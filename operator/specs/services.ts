import type { V1Service, V1ServicePort } from "@kubernetes/client-node";
import type { Role } from "../../common/model/role.ts";
import type { Channel } from "../api/schema.ts";
import type { ServiceSettings } from "../api/service-settings.ts";
import { cloudSelectorOf, GRPC_APP_PROTOCOL, GRPC_PORT, HTTP_PORT, metadataOf, nameOf, selectorOf } from "./names.ts";
import { mergeOverrides } from "./merge-overrides.ts";
import { ingestPorts } from "./source-input.ts";

/**
 * The path for Azure's load balancer to probe. By default it would GET "/" on a port whose appProtocol is http. That
 * page may need a playback token, and the edges would then count as down.
 */
const AZURE_HEALTH_PROBE = { "service.beta.kubernetes.io/azure-load-balancer-health-probe-request-path": "/healthz" };

interface Purpose {
  readonly suffix: string;
  /** The role of the pods behind the Service. Without one, all cloud pods are behind it. */
  readonly role: Role | undefined;
  /** The Service's ports. The user's settings apply to the first. */
  readonly ports: readonly V1ServicePort[];
}

/** Builds the Services for peers, for players, and for an encoder if the source listens for one. */
export function services(channel: Channel): V1Service[] {
  const { source, edge, playout } = channel.spec;
  const grpc = { name: "grpc", port: GRPC_PORT, targetPort: "grpc", protocol: "TCP", appProtocol: GRPC_APP_PROTOCOL };
  const http = { name: "http", port: HTTP_PORT, targetPort: "http", protocol: "TCP", appProtocol: "http" };
  const internalTrafficPolicy = edge.replicas === undefined ? "Local" : "Cluster";
  const annotations = playout.service?.type === "LoadBalancer" ? AZURE_HEALTH_PROBE : undefined;
  const all = [
    service(channel, { suffix: "source", role: "source", ports: [grpc] }, {}),
    service(
      channel,
      { suffix: "edge", role: "edge", ports: [http] },
      mergeOverrides({ internalTrafficPolicy, annotations }, playout.service),
    ),
  ];
  // The appProtocol tcp or udp tells a mesh to pass an encoder's bytes on as they are, without guessing their protocol.
  const ports = ingestPorts(channel)
    .filter(({ multicast }) => !multicast)
    .map(({ name, port, protocol }) => ({
      name,
      port,
      targetPort: port,
      protocol,
      appProtocol: protocol.toLowerCase(),
    }));
  if (ports.length === 0) return all;
  return [...all, service(channel, { suffix: "ingest", role: "source", ports }, source.service ?? {})];
}

export function service(
  channel: Channel,
  { suffix, role, ports }: Purpose,
  settings: Partial<ServiceSettings>,
): V1Service {
  const { type = "ClusterIP", labels, annotations, internalTrafficPolicy } = settings;
  const externalTrafficPolicy = settings.externalTrafficPolicy ?? internalTrafficPolicy;
  return {
    metadata: mergeOverrides(metadataOf(channel, nameOf(channel, suffix), role), { labels, annotations }),
    spec: {
      type,
      selector: role ? selectorOf(channel, role) : cloudSelectorOf(channel),
      ports: ports.map((port, index) =>
        index > 0 ? port : { ...port, port: settings.port ?? port.port, nodePort: settings.nodePort ?? port.nodePort },
      ),
      // A cloud pod works as soon as it listens, which is before it is seen to be ready. Waiting would lose video.
      publishNotReadyAddresses: role !== "edge",
      internalTrafficPolicy,
      externalTrafficPolicy: type === "ClusterIP" ? undefined : externalTrafficPolicy,
      loadBalancerClass: settings.loadBalancerClass,
      loadBalancerSourceRanges: settings.loadBalancerSourceRanges,
    },
  };
}
