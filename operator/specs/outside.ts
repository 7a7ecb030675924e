import type { V1Service } from "@kubernetes/client-node";
import { joinAddress } from "../../common/base/host-port.ts";
import { outsidePortCount, type OutsideEndpoint } from "../api/outside.ts";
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

/** The addresses at which outside edges reach the cloud pods, by port name. */
export function outsideAddresses(spec: ChannelSpec): Record<string, string> {
  if (!spec.outside) return {};
  const { registrar, cloud } = spec.outside;
  const pods = cloudPorts(spec, cloud).map(([portName, port]) => [portName, joinAddress(cloud.host, port)] as const);
  return { source: joinAddress(registrar.host, registrar.port), ...Object.fromEntries(pods) };
}

/**
 * Builds the Services for outside edges. One leads straight to every cloud pod, because a named port has only the pods
 * with that name behind it. The source has its own: it must see the edges' addresses, which takes the policy Local, and
 * a load balancer cannot honour that for pods on several nodes.
 */
export function outsideServices(channel: Channel): V1Service[] {
  const { spec } = channel;
  if (!spec.outside) return [];
  const { registrar, cloud } = spec.outside;
  return [
    outsideService(channel, "registrar", registrar, [["grpc", registrar.port]]),
    outsideService(channel, "cloud", cloud, cloudPorts(spec, cloud)),
  ];
}

function outsideService(
  channel: Channel,
  suffix: "registrar" | "cloud",
  endpoint: OutsideEndpoint,
  named: [string, number][],
): V1Service {
  const type = endpoint.service?.type ?? "LoadBalancer";
  const role = suffix === "registrar" ? "source" : undefined;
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
  return service(channel, { suffix, role, ports }, { ...endpoint.service, type, externalTrafficPolicy });
}
