import type {
  V1ConfigMap,
  V1DaemonSet,
  V1Deployment,
  V1DeploymentStrategy,
  V1ObjectMeta,
  V1Pod,
  V1PodDisruptionBudget,
  V1PodSpec,
  V1Secret,
  V1Service,
} from "@kubernetes/client-node";
import { portNameOf, type Role } from "../../common/model/role.ts";
import type { Channel } from "../api/schema.ts";
import { POD_KINDS, type PodKind } from "../scaling/limits.ts";
import type { BuildInputs } from "./build-inputs.ts";
import { MEMORY_ANNOTATION, metadataOf, nameOf, selectorOf, ROLE_LABEL } from "./names.ts";
import { networkPolicies, type NetworkPolicy } from "./network-policy.ts";
import { outsideServices } from "./outside.ts";
import {
  withGrpcPortName,
  overridesOf,
  podTemplates,
  usesNodePorts,
  type PodTemplate,
  type PodTemplates,
} from "./pod-template.ts";
import { secrets } from "./secrets.ts";
import { services } from "./services.ts";
import { settingsOf } from "./settings.ts";

interface Kinds {
  Secret: V1Secret;
  ConfigMap: V1ConfigMap;
  NetworkPolicy: NetworkPolicy;
  Service: V1Service;
  Deployment: V1Deployment;
  DaemonSet: V1DaemonSet;
  PodDisruptionBudget: V1PodDisruptionBudget;
  Pod: V1Pod;
}

export type OwnedKind = keyof Kinds;
export type DesiredObject = { [Kind in OwnedKind]: Kinds[Kind] & { kind: Kind } }[OwnedKind];
export type DesiredPod = Extract<DesiredObject, { kind: "Pod" }>;

/** The objects that follow from the spec alone. They are built once a spec, so an unchanged one keeps its identity. */
export interface DesiredState {
  readonly inputs: BuildInputs;
  readonly templates: PodTemplates;
  /** The objects other than pods, each after those that it needs. */
  readonly nonPodObjects: readonly DesiredObject[];
  /** The PodDisruptionBudget that keeps a drain from evicting the source. */
  readonly disruptionBudget: DesiredObject;
  /** A pod of each rented kind that has overrides, for a dry run before one is needed. */
  readonly dryRunPods: readonly DesiredPod[];
}

export function desiredStateOf(inputs: BuildInputs): DesiredState {
  const { channel } = inputs;
  const { replicas } = channel.spec.edge;
  const templates = podTemplates(inputs);
  const nonPodObjects: DesiredObject[] = [
    ...secrets(inputs).map((secret) => ({ ...secret, kind: "Secret" as const })),
    configMap(inputs),
    ...networkPolicies(inputs, templates).map((policy) => ({ ...policy, kind: "NetworkPolicy" as const })),
    ...[...services(channel), ...outsideServices(channel)].map((service) => ({ ...service, kind: "Service" as const })),
    deployment(channel, "source", 1, templates),
    deployment(channel, "store", 1, templates),
    replicas === undefined ? edgeDaemonSet(channel, templates.edge) : deployment(channel, "edge", replicas, templates),
  ];
  const dryRunPods = POD_KINDS.filter((kind) => overridesOf(channel, kind)).map((kind) =>
    rentedPod({ inputs, templates }, nameOf(channel, `${kind}-trial`), kind),
  );
  return { inputs, templates, nonPodObjects, disruptionBudget: disruptionBudget(channel), dryRunPods };
}

/**
 * Builds an angel or a helper as a bare pod, because the operator chooses which to drain. Its name is fixed, so a
 * repeated create is harmless.
 */
export function rentedPod(
  { inputs, templates }: Pick<DesiredState, "inputs" | "templates">,
  name: string,
  kind: PodKind,
): DesiredPod {
  const { metadata } = templates[kind];
  const spec = withGrpcPortName(templates[kind].spec, portNameOf(kind, name));
  return { kind: "Pod", metadata: { ...metadataOf(inputs.channel, name, kind), ...metadata }, spec };
}

export function roleOf({ metadata }: DesiredPod): Role {
  return metadata?.labels?.[ROLE_LABEL] as Role;
}

function configMap({ channel, keys }: BuildInputs): DesiredObject {
  const data = { settings: JSON.stringify(settingsOf(channel.spec, [], undefined, keys)) };
  return { kind: "ConfigMap", metadata: metadataOf(channel, nameOf(channel, "source")), data };
}

function deployment(channel: Channel, role: Role, replicas: number, templates: PodTemplates): DesiredObject {
  const { defaultMemory, ...template } = templates[role];
  // Two sources would be two epochs, and would split the swarm between them.
  const strategy = role === "source" ? { type: "Recreate" } : rollingUpdate(template.spec);
  const selector = { matchLabels: selectorOf(channel, role) };
  return {
    kind: "Deployment",
    metadata: workloadMetadata(channel, role, defaultMemory),
    spec: { replicas, strategy, revisionHistoryLimit: 1, selector, template },
  };
}

function edgeDaemonSet(channel: Channel, { defaultMemory, ...template }: PodTemplate): DesiredObject {
  const selector = { matchLabels: selectorOf(channel, "edge") };
  return {
    kind: "DaemonSet",
    metadata: workloadMetadata(channel, "edge", defaultMemory),
    spec: { updateStrategy: rollingUpdate(template.spec), revisionHistoryLimit: 1, selector, template },
  };
}

/** A workload's metadata. The annotation marks a default memory request, which may change only at the next rollout. */
function workloadMetadata(channel: Channel, role: Role, defaultMemory: string | undefined): V1ObjectMeta {
  const metadata = metadataOf(channel, nameOf(channel, role), role);
  return defaultMemory === undefined ? metadata : { ...metadata, annotations: { [MEMORY_ANNOTATION]: defaultMemory } };
}

/** An update in which the new pod is ready before the old one drains, unless both would need one port of a node. */
function rollingUpdate(spec: V1PodSpec): V1DeploymentStrategy {
  const bounds = usesNodePorts(spec) ? { maxSurge: 0, maxUnavailable: 1 } : { maxSurge: "10%", maxUnavailable: 0 };
  return { type: "RollingUpdate", rollingUpdate: bounds };
}

function disruptionBudget(channel: Channel): DesiredObject {
  const selector = { matchLabels: selectorOf(channel, "source") };
  return {
    kind: "PodDisruptionBudget",
    metadata: metadataOf(channel, nameOf(channel, "source"), "source"),
    spec: { selector, maxUnavailable: 0, unhealthyPodEvictionPolicy: "AlwaysAllow" },
  };
}
