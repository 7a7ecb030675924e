import type {
  V1ConfigMap,
  V1DaemonSet,
  V1Deployment,
  V1DeploymentStrategy,
  V1Pod,
  V1Secret,
  V1Service,
  V1ServicePort,
} from "@kubernetes/client-node";
import type { Role } from "../../sidecar/overlay/role.ts";
import type { Channel } from "../channel/schema.ts";
import type { PodKind } from "../scaling/limits.ts";
import { GRPC_PORT, HTTP_PORT, metadataOf, nameOf, selectorOf } from "./names.ts";
import { settingsOf } from "./numbers.ts";
import { ingestPort, podTemplate, type Blueprint } from "./pod-template.ts";

interface Kinds {
  Secret: V1Secret;
  ConfigMap: V1ConfigMap;
  Service: V1Service;
  Deployment: V1Deployment;
  DaemonSet: V1DaemonSet;
  Pod: V1Pod;
}

export type DesiredObject = { [Kind in keyof Kinds]: Kinds[Kind] & { kind: Kind } }[keyof Kinds];

export const API_VERSIONS: Record<keyof Kinds, string> = {
  Secret: "v1",
  ConfigMap: "v1",
  Service: "v1",
  Deployment: "apps/v1",
  DaemonSet: "apps/v1",
  Pod: "v1",
};

/** The new pod is ready before the old one drains. */
const SURGE = { type: "RollingUpdate", rollingUpdate: { maxSurge: 1, maxUnavailable: 0 } };

/** Everything that a channel consists of, each object after those that it needs. */
export function desiredObjects(
  blueprint: Blueprint,
  rented: readonly { name: string; kind: PodKind }[],
): DesiredObject[] {
  const { channel } = blueprint;
  const { replicas } = channel.spec.edge;
  const objects: DesiredObject[] = [
    secret(blueprint),
    configMap(channel),
    ...services(channel),
    // Two sources would be two epochs, and would split the swarm between them.
    deployment(blueprint, "source", 1, { type: "Recreate" }),
    deployment(blueprint, "store", 1, SURGE),
    replicas === undefined ? edgeDaemonSet(blueprint) : deployment(blueprint, "edge", replicas, SURGE),
    ...rented.map(({ name, kind }) => rentedPod(blueprint, name, kind)),
  ];
  return objects.map((object) => ({ apiVersion: API_VERSIONS[object.kind], ...object }));
}

function secret({ channel, keys }: Blueprint): DesiredObject {
  const entries = Object.entries({ ...keys, url: channel.spec.source.url });
  const data = Object.fromEntries(entries.map(([key, value]) => [key, Buffer.from(value).toString("base64")]));
  return { kind: "Secret", metadata: metadataOf(channel, nameOf(channel, "source")), data };
}

function configMap(channel: Channel): DesiredObject {
  const data = { settings: JSON.stringify(settingsOf(channel.spec, [])) };
  return { kind: "ConfigMap", metadata: metadataOf(channel, nameOf(channel, "source")), data };
}

function services(channel: Channel): DesiredObject[] {
  const service = (suffix: string, role: Role, port: V1ServicePort): DesiredObject => ({
    kind: "Service",
    metadata: metadataOf(channel, nameOf(channel, suffix), role),
    // The source works as soon as it listens, and every second before peers reach it is a second of lost video.
    spec: { selector: selectorOf(channel, role), ports: [port], publishNotReadyAddresses: role === "source" },
  });
  const ingest = ingestPort(channel);
  return [
    service("source", "source", { name: "grpc", port: GRPC_PORT, targetPort: "grpc", protocol: "TCP" }),
    service("edge", "edge", { name: "http", port: HTTP_PORT, targetPort: "http", protocol: "TCP" }),
    ...(ingest
      ? [service("ingest", "source", { name: "ingest", port: ingest, targetPort: ingest, protocol: "UDP" })]
      : []),
  ];
}

function deployment(blueprint: Blueprint, role: Role, replicas: number, strategy: V1DeploymentStrategy): DesiredObject {
  const { channel } = blueprint;
  const selector = { matchLabels: selectorOf(channel, role) };
  return {
    kind: "Deployment",
    metadata: metadataOf(channel, nameOf(channel, role), role),
    spec: { replicas, strategy, revisionHistoryLimit: 1, selector, template: podTemplate(blueprint, role) },
  };
}

function edgeDaemonSet(blueprint: Blueprint): DesiredObject {
  const { channel } = blueprint;
  const selector = { matchLabels: selectorOf(channel, "edge") };
  return {
    kind: "DaemonSet",
    metadata: metadataOf(channel, nameOf(channel, "edge"), "edge"),
    spec: { updateStrategy: SURGE, revisionHistoryLimit: 1, selector, template: podTemplate(blueprint, "edge") },
  };
}

/** A bare pod, because the operator chooses which one to drain. Its name is fixed, so a repeated create is harmless. */
function rentedPod(blueprint: Blueprint, name: string, kind: PodKind): DesiredObject {
  const { metadata, spec } = podTemplate(blueprint, kind);
  return { kind: "Pod", metadata: { ...metadataOf(blueprint.channel, name, kind), ...metadata }, spec };
}
