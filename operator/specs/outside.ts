import type { V1Service } from "@kubernetes/client-node";
import { joinAddress } from "../../common/base/host-port.ts";
import { addressOf, outsidePortCount, secondAddressOf, type OutsideEndpoint } from "../api/outside.ts";
import type { Resource } from "../api/resources.ts";
import type { Channel, ChannelSpec } from "../api/schema.ts";
import { POD_KINDS } from "../scaling/limits.ts";
import { GRPC_APP_PROTOCOL } from "./names.ts";
import { service } from "./services.ts";

/** The outside port of each cloud pod but the source, by the name of the pod's gRPC port: its role and number. */
function cloudPorts(spec: ChannelSpec, { port }: OutsideEndpoint): [portName: string, port: number][] {
  // The two kinds alternate, so that a new `max` moves no port.
  const rented = POD_KINDS.flatMap((kind, offset) =>
    Array.from({ length: outsidePortCount(spec[`${kind}s`]) }, (_, index): [string, number] => [
      `${kind}-${index}`,
      port + 1 + 2 * index + offset,
    ]),
  );
  return [["store", port], ...rented];
}

/**
 * The addresses at which outside edges reach the cloud pods, by port name. With a gateway, its own or its pool's, there
 * is only one, and the source adds a route to it for each pod.
 */
export function outsideAddresses(spec: ChannelSpec): Record<string, string> {
  const outside = spec.resolvedPool ? spec.resolvedPool.pool.spec.outside : spec.outside;
  if (!outside) return {};
  const source = addressOf(outside.registrar);
  const cloud = spec.outside && secondAddressOf(spec.outside);
  if (!cloud) return { source, gateway: source };
  const pods = cloudPorts(spec, cloud).map(([portName, port]) => [portName, joinAddress(cloud.host, port)] as const);
  return { source, ...Object.fromEntries(pods) };
}

/**
 * Builds the Services of a channel with two outside addresses. One leads straight to every cloud pod, because a named port
 * has only the pods with that name behind it. The source has its own: it must see the edges' addresses, which takes the
 * policy Local, and a load balancer cannot honour that for pods on several nodes.
 */
export function outsideServices(channel: Channel): V1Service[] {
  const { spec } = channel;
  const cloud = spec.outside && secondAddressOf(spec.outside);
  if (!spec.outside || !cloud) return [];
  const { registrar } = spec.outside;
  return [
    outsideService(channel, { suffix: "registrar", role: "source" }, registrar, [["grpc", registrar.port]]),
    outsideService(channel, { suffix: "cloud", role: undefined }, cloud, cloudPorts(spec, cloud)),
  ];
}

/** Builds the Service behind an outside address. Without a role, it leads to all cloud pods. */
export function outsideService(
  owner: Resource,
  { suffix, role }: { suffix: string; role: "source" | "gateway" | undefined },
  endpoint: OutsideEndpoint,
  named: [string, number][],
): V1Service {
  const type = endpoint.service?.type ?? "LoadBalancer";
  const usualPolicy = role && type === "LoadBalancer" ? "Local" : "Cluster";
  const externalTrafficPolicy = endpoint.service?.externalTrafficPolicy ?? usualPolicy;
  const ports = named.map(([name, port]) => ({
    name,
    port,
    targetPort: name,
    protocol: "TCP",
    appProtocol: GRPC_APP_PROTOCOL,
    nodePort: type === "NodePort" ? port : undefined,
  }));
  return service(owner, { suffix, role, ports }, { ...endpoint.service, type, externalTrafficPolicy });
}
