import type { V1Service, V1ServicePort } from "@kubernetes/client-node";
import { servesPlayers, type PodRole } from "../../common/model/role.ts";
import type { EdgeOwner, Resource } from "../api/resources.ts";
import type { Channel } from "../api/schema.ts";
import type { ServiceSettings } from "../api/service-settings.ts";
import {
  cloudSelectorOf,
  GRPC_APP_PROTOCOL,
  GRPC_PORT,
  HTTP_PORT,
  HTTPS_PORT,
  INGEST_LABEL,
  metadataOf,
  nameOf,
  selectorOf,
  SERVING_LABEL,
} from "./names.ts";
import { tlsOf } from "./https.ts";
import { mergeOverrides } from "./merge-overrides.ts";
import { hasOwnIngest, ingestPorts } from "./source-input.ts";

/**
 * The path for Azure's load balancer to probe. By default it would GET "/" on a port whose appProtocol is http. That
 * page may need a playback token, and the edges would then count as down.
 */
export const AZURE_HEALTH_PROBE = {
  "service.beta.kubernetes.io/azure-load-balancer-health-probe-request-path": "/healthz",
};

/**
 * Matches the keys of the annotations that give a load balancer its address, its name or its DNS name, at the large
 * clouds, MetalLB, Cilium, kube-vip and ExternalDNS. Two Services cannot share those.
 */
const NAMES_ONE_SERVICE =
  /^external-dns\.|(ips?|ipv[46]|address(es)?|eip-allocations|hostname|dns-label-name|pip-name|(balancer|lb)[-./](name|id))$/i;

interface Purpose {
  readonly suffix: string;
  /** The role of the pods behind the Service. Without one, all cloud pods are behind it. */
  readonly role: PodRole | undefined;
  /** The Service's ports. The user's settings apply to the first. */
  readonly ports: readonly V1ServicePort[];
  /** Narrows the Service to the source that holds this ingest slot. */
  readonly slot?: number;
}

/** Builds the Services for peers, for players, and for an encoder if the source listens for one. */
export function services(channel: Channel): V1Service[] {
  const { source, edge, playout } = channel.spec;
  const all = [
    grpcService(channel, "source"),
    ...(edge.pool === undefined ? [edgeService(channel, edge.replicas, playout.service)] : []),
  ];
  const ports = encoderPorts(channel);
  if (ports.length === 0) return all;
  return [...all, service(channel, { suffix: "ingest", role: "source", ports }, source.service ?? {})];
}

/** Builds the Service by which peers find a channel's or a pool's registrar. */
export function grpcService(owner: Resource, role: "source" | "registrar"): V1Service {
  const grpc = { name: "grpc", port: GRPC_PORT, targetPort: "grpc", protocol: "TCP", appProtocol: GRPC_APP_PROTOCOL };
  return service(owner, { suffix: role, role, ports: [grpc] }, {});
}

/** Builds the Service NAME-edge. With an edge on every node, a player gets the one on its own. */
export function edgeService(owner: EdgeOwner, replicas: number | undefined, given?: ServiceSettings): V1Service {
  const internalTrafficPolicy = replicas === undefined ? "Local" : "Cluster";
  const annotations = given?.type === "LoadBalancer" ? AZURE_HEALTH_PROBE : undefined;
  return service(
    owner,
    { suffix: "edge", role: "edge", ports: playerPorts(owner, given) },
    mergeOverrides({ internalTrafficPolicy, annotations }, given),
  );
}

/** The ports of a Service for players. */
export function playerPorts(owner: EdgeOwner, settings: Partial<ServiceSettings> = {}): V1ServicePort[] {
  const http = { name: "http", port: HTTP_PORT, targetPort: "http", protocol: "TCP", appProtocol: "http" };
  if (!tlsOf(owner)) return [http];
  const { httpsPort: port = HTTPS_PORT, httpsNodePort: nodePort } = settings;
  return [http, { name: "https", port, nodePort, targetPort: "https", protocol: "TCP", appProtocol: "https" }];
}

/** Builds NAME-ingest-0 and NAME-ingest-1. They are like NAME-ingest, but for the settings that only one can have. */
export function ownIngestServices(channel: Channel): V1Service[] {
  if (!hasOwnIngest(channel)) return [];
  const given = channel.spec.source.service;
  const shared = Object.entries(given?.annotations ?? {}).filter(([key]) => !NAMES_ONE_SERVICE.test(key));
  const settings = { ...given, nodePort: undefined, annotations: given?.annotations && Object.fromEntries(shared) };
  const ports = encoderPorts(channel);
  return [0, 1].map((slot) => service(channel, { suffix: `ingest-${slot}`, role: "source", ports, slot }, settings));
}

function encoderPorts(channel: Channel): V1ServicePort[] {
  // The appProtocol tcp or udp tells a mesh to pass an encoder's bytes on as they are, without guessing their protocol.
  return ingestPorts(channel)
    .filter(({ multicast }) => !multicast)
    .map(({ name, port, protocol }) => ({
      name,
      port,
      targetPort: port,
      protocol,
      appProtocol: protocol.toLowerCase(),
    }));
}

/** A Service that selects sources whether or not they are marked as serving. */
export function withoutServingLabel<Service extends V1Service>(object: Service): Service {
  const { [SERVING_LABEL]: serving, ...selector } = object.spec?.selector ?? {};
  return serving === undefined ? object : { ...object, spec: { ...object.spec, selector } };
}

function podSelectorOf(owner: Resource, { role, slot }: Purpose): Record<string, string> {
  if (role !== "source") return role ? selectorOf(owner, role) : cloudSelectorOf(owner);
  const mark: Record<string, string> =
    slot === undefined ? { [SERVING_LABEL]: "true" } : { [INGEST_LABEL]: String(slot) };
  return { ...selectorOf(owner, role), ...mark };
}

export function service(owner: Resource, purpose: Purpose, settings: Partial<ServiceSettings>): V1Service {
  const { suffix, role, ports } = purpose;
  const { type = "ClusterIP", labels, annotations, internalTrafficPolicy } = settings;
  const externalTrafficPolicy = settings.externalTrafficPolicy ?? internalTrafficPolicy;
  return {
    metadata: mergeOverrides(metadataOf(owner, nameOf(owner, suffix), role), { labels, annotations }),
    spec: {
      type,
      selector: podSelectorOf(owner, purpose),
      ports: ports.map((port, index) =>
        index > 0 ? port : { ...port, port: settings.port ?? port.port, nodePort: settings.nodePort ?? port.nodePort },
      ),
      // A cloud pod works as soon as it listens, which is before it is seen to be ready. Waiting would lose video.
      publishNotReadyAddresses: !(role && (servesPlayers(role) || role === "gateway")),
      internalTrafficPolicy,
      externalTrafficPolicy: type === "ClusterIP" ? undefined : externalTrafficPolicy,
      loadBalancerClass: settings.loadBalancerClass,
      loadBalancerSourceRanges: settings.loadBalancerSourceRanges,
    },
  };
}
