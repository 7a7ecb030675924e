import type {
  V1Container,
  V1ContainerPort,
  V1EnvVar,
  V1PodSpec,
  V1PodTemplateSpec,
  V1TopologySpreadConstraint,
} from "@kubernetes/client-node";
import { createHash } from "node:crypto";
import { isRented, ROLES, servesPlayers, type PodRole, type Role } from "../../common/model/role.ts";
import { VIEWER_SCOPE_VARIABLE } from "../../common/model/viewer-scope.ts";
import type { PodOverrides } from "../api/pod-overrides.ts";
import type { Resource } from "../api/resources.ts";
import type { Channel } from "../api/schema.ts";
import type { BuildInputs, Platform } from "./build-inputs.ts";
import { baseContainer, bucketEnvironment, bucketVolumes, gatewayKeyVariable, probe, podPorts } from "./container.ts";
import { httpsParts, NO_HTTPS } from "./https.ts";
import { defaultMemoryRequest, memoryMibFor, withMemoryRequest } from "./memory-request.ts";
import {
  cloudSelectorOf,
  GRPC_PORT,
  HTTP_PORT,
  labelsOf,
  LINUX_NODES,
  REVISION_ANNOTATION,
  selectorOf,
  SERVING_LABEL,
} from "./names.ts";
import { mergeOverrides } from "./merge-overrides.ts";
import { rewindVolume } from "./rewind-volume.ts";
import { hasGatewayKey } from "./secrets.ts";
import { mayHaveLongSettings } from "./settings.ts";
import { ingestPorts, inputEnvironment, inputUrls, secretVolumes } from "./source-input.ts";

export interface PodTemplate {
  readonly metadata: { labels: Record<string, string>; annotations: Record<string, string> };
  readonly spec: V1PodSpec;
  /** The memory request of Halocast's container, unless the user has given one. */
  readonly defaultMemory: string | undefined;
}

export type PodTemplates = Readonly<Record<Role, PodTemplate> & { gateway?: PodTemplate }>;

/** The pods' grace period. A cloud pod waits up to 20 s for its replacement, and then 5 s for its children. */
export const GRACE_SECONDS = 30;

/** How long a pod serves on before it is told to stop. A load balancer or an ingress controller is slower than a node. */
const PRE_STOP_SECONDS: Partial<Record<PodRole, number>> = { edge: 2, portal: 10, gateway: 10 };

/** The cluster autoscaler would not remove a node that has a pod of an unknown controller. */
export const RENTED_ANNOTATIONS: Record<string, string> = { "cluster-autoscaler.kubernetes.io/safe-to-evict": "true" };

export const SECTIONS = {
  source: "source",
  edge: "edge",
  angel: "angels",
  helper: "helpers",
  store: "store",
  portal: "portal",
} as const;

export function overridesOf({ spec }: Channel, role: Role): PodOverrides | undefined {
  return spec[SECTIONS[role]]?.podTemplate;
}

export function podTemplates(inputs: BuildInputs): PodTemplates {
  return Object.fromEntries(ROLES.map((role) => [role, podTemplate(inputs, role)])) as PodTemplates;
}

export function revisionOf({ metadata }: V1PodTemplateSpec): string | undefined {
  return metadata?.annotations?.[REVISION_ANNOTATION];
}

/** Renames a rented pod's gRPC port. The Service NAME-cloud finds the pod by that name. */
export function withGrpcPortName(spec: V1PodSpec, portName: string): V1PodSpec {
  const rename = (port: V1ContainerPort): V1ContainerPort =>
    port?.containerPort === GRPC_PORT && port.name === "grpc" ? { ...port, name: portName } : port;
  const containers = spec.containers.map((one) =>
    Array.isArray(one.ports) ? { ...one, ports: one.ports.map(rename) } : one,
  );
  return { ...spec, containers };
}

/** Whether a pod takes ports of its node. Two such pods cannot share a node. */
export function usesNodePorts({ hostNetwork, containers }: V1PodSpec = { containers: [] }): boolean {
  return (
    hostNetwork === true || containers.some(({ ports }) => Array.isArray(ports) && ports.some((port) => port?.hostPort))
  );
}

/**
 * Builds a role's pod template, with its revision. Nothing in `Settings` counts towards that, so editing targets,
 * uploads or prices restarts no pod. The default memory request follows from those, and so is added afterwards.
 */
function podTemplate(inputs: BuildInputs, role: Role): PodTemplate {
  const { channel, keys } = inputs;
  const overrides = overridesOf(channel, role);
  const annotations = isRented(role) ? RENTED_ANNOTATIONS : {};
  const labels = {
    ...labelsOf(channel, role),
    ...(!servesPlayers(role) && cloudSelectorOf(channel)),
    ...(role === "source" && { [SERVING_LABEL]: "true" }),
  };
  const template = mergeOverrides(
    { metadata: { labels, annotations }, spec: withRewind(podSpec(inputs, role), channel, role) },
    overrides,
  );
  const secrets = [keys.fingerprint, role === "source" && inputUrls(channel)];
  if (isBehindGateway(channel, role)) secrets.push(keys.gatewayKey);
  return finishedTemplate(template, role, secrets, memoryMibFor(role, channel.spec));
}

/** Adds the revision and the default memory request. `secrets` is what else the pod reads only when it starts. */
export function finishedTemplate(
  { metadata, spec }: Omit<PodTemplate, "defaultMemory">,
  role: PodRole,
  secrets: readonly unknown[],
  memoryMib: number,
): PodTemplate {
  const readAtStart = JSON.stringify([metadata, spec, ...secrets]);
  const revision = createHash("sha256").update(readAtStart).digest("hex").slice(0, 16);
  const own = spec.containers.find(({ name }) => name === role);
  const defaultMemory = own && defaultMemoryRequest(own, memoryMib);
  const containers = spec.containers.map((one) => (one === own ? withMemoryRequest(one, defaultMemory) : one));
  return {
    metadata: { ...metadata, annotations: { ...metadata.annotations, [REVISION_ANNOTATION]: revision } },
    spec: { ...spec, containers },
    defaultMemory,
  };
}

function isBehindGateway(channel: Channel, role: Role): boolean {
  return !servesPlayers(role) && hasGatewayKey(channel);
}

function withRewind(spec: V1PodSpec, channel: Channel, role: Role): V1PodSpec {
  const { container, volumes } = rewindVolume(channel.spec, role, overridesOf(channel, role)?.spec?.volumes);
  return mergeOverrides(spec, { containers: [{ name: role, ...container }], ...(volumes.length > 0 && { volumes }) });
}

function podSpec(inputs: BuildInputs, role: Role): V1PodSpec {
  const { channel, platform } = inputs;
  const { volumes } = volumesOf(channel, role);
  return {
    containers: [container(inputs, role)],
    ...(volumes.length > 0 && { volumes }),
    nodeSelector: { ...LINUX_NODES, ...(role === "edge" && channel.spec.edge.nodeSelector) },
    ...(isRented(role) && { topologySpreadConstraints: rentedSpread(channel, role) }),
    ...((role === "source" || role === "portal") && { topologySpreadConstraints: replicaSpread(channel, role) }),
    ...sharedPodFields(platform, role, overridesOf(channel, role)),
  };
}

/** The fields that every pod of the operator has, whatever it belongs to. */
export function sharedPodFields(platform: Platform, role: PodRole, overrides?: PodOverrides): Partial<V1PodSpec> {
  return {
    ...(overrides?.spec?.hostNetwork === true && { dnsPolicy: "ClusterFirstWithHostNet" }),
    imagePullSecrets: platform.podDefaults?.imagePullSecrets,
    tolerations: platform.podDefaults?.tolerations,
    automountServiceAccountToken: false,
    enableServiceLinks: false,
    // A pod behind a load balancer drains for as long as an edge does, after a longer wait.
    terminationGracePeriodSeconds: GRACE_SECONDS + (role === "edge" ? 0 : (PRE_STOP_SECONDS[role] ?? 0)),
    securityContext: { runAsNonRoot: true, seccompProfile: { type: "RuntimeDefault" } },
  };
}

/**
 * Keeps a role's pods on different nodes, and if possible in different zones. Only pods of one revision count, so that a
 * rollout ends with them apart. Tainted nodes do not count, so that one usable node is enough.
 */
export function replicaSpread(owner: Resource, role: PodRole): V1TopologySpreadConstraint[] {
  const shared = {
    maxSkew: 1,
    labelSelector: { matchLabels: selectorOf(owner, role) },
    matchLabelKeys: ["pod-template-hash"],
    nodeTaintsPolicy: "Honor",
  };
  return [
    { ...shared, topologyKey: "kubernetes.io/hostname", whenUnsatisfiable: "DoNotSchedule" },
    { ...shared, topologyKey: "topology.kubernetes.io/zone", whenUnsatisfiable: "ScheduleAnyway" },
  ];
}

/** Keeps rented pods apart if it can. Two on one node would share its uplink, and its fate. */
export function rentedSpread(owner: Resource, role: PodRole): V1TopologySpreadConstraint[] {
  const labelSelector = { matchLabels: selectorOf(owner, role) };
  return [{ maxSkew: 1, topologyKey: "kubernetes.io/hostname", whenUnsatisfiable: "ScheduleAnyway", labelSelector }];
}

/** The user's Secrets that a role reads as files. */
function volumesOf(channel: Channel, role: Role): ReturnType<typeof secretVolumes> {
  if (role === "source") return secretVolumes(channel);
  if (servesPlayers(role)) return httpsParts(channel);
  return role === "store" ? bucketVolumes(channel) : { volumes: [], mounts: [] };
}

function container(inputs: BuildInputs, role: Role): V1Container {
  const { channel, platform } = inputs;
  const ingest = role === "source" ? ingestPorts(channel).filter(({ multicast }) => !multicast) : [];
  const { mounts } = volumesOf(channel, role);
  const own = role === "source" ? inputEnvironment(channel) : role === "store" ? bucketEnvironment(channel) : [];
  const https = servesPlayers(role) ? httpsParts(channel) : NO_HTTPS;
  const base = baseContainer(platform, {
    channel: channel.metadata,
    role,
    hasLongSettings: role === "source" && mayHaveLongSettings(inputs),
    httpPort: HTTP_PORT,
    grpcPort: GRPC_PORT,
  });
  return {
    ...base,
    env: [
      ...(base.env ?? []),
      ...(servesPlayers(role) ? [viewerScope(role, channel.spec.edge.replicas)] : []),
      ...(isBehindGateway(channel, role) ? [gatewayKeyVariable(channel)] : []),
      ...own,
      ...https.env,
    ],
    ...(mounts.length > 0 && { volumeMounts: mounts }),
    ports: [
      ...podPorts(role === "store" ? role : "grpc"),
      ...https.ports,
      ...ingest.map(({ name, port, protocol }) => ({ name, containerPort: port, protocol })),
    ],
    ...serviceHooks(role),
  };
}

/** What takes a container into its Service, and out of it. */
export function serviceHooks(role: PodRole): Partial<V1Container> {
  const seconds = PRE_STOP_SECONDS[role];
  return {
    readinessProbe: probe("/readyz", HTTP_PORT, 2, 3),
    // Requests go on arriving until every node has taken the pod out of the Service.
    ...(seconds !== undefined && { lifecycle: { preStop: { sleep: { seconds } } } }),
  };
}

/** Tells a pod who serves its viewers until it is ready. An edit of the Service does not change it, and restarts no pod. */
export function viewerScope(role: Role, edgeReplicas: number | undefined): V1EnvVar {
  return {
    name: VIEWER_SCOPE_VARIABLE,
    value: role === "edge" && edgeReplicas === undefined ? "node" : "cluster",
  };
}
