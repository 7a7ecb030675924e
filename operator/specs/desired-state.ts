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
import { berthOf, type Role } from "../../common/model/role.ts";
import type { Channel } from "../api/schema.ts";
import { POD_KINDS, type PodKind } from "../scaling/limits.ts";
import type { Blueprint } from "./build-inputs.ts";
import { MEMORY_ANNOTATION, metadataOf, nameOf, selectorOf } from "./names.ts";
import { networkPolicies, type NetworkPolicy } from "./network-policy.ts";
import { settingsOf } from "./settings.ts";
import { outsideServices } from "./outside.ts";
import {
  atBerth,
  overridesOf,
  podTemplates,
  usesNodePorts,
  type PodTemplate,
  type PodTemplates,
} from "./pod-template.ts";
import { secrets } from "./secrets.ts";
import { services } from "./services.ts";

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

/** What follows from the spec alone. It is made once for each spec, so an unchanged object keeps its identity. */
export interface Design {
  readonly blueprint: Blueprint;
  readonly templates: PodTemplates;
  /** Each comes after those that it needs. */
  readonly standing: readonly DesiredObject[];
  /** Keeps a drain from evicting the source. */
  readonly sourceGuard: DesiredObject;
  /** A pod of each rented kind that has overrides, to be tried before one is needed. */
  readonly specimens: readonly DesiredObject[];
}

export function designOf(blueprint: Blueprint): Design {
  const { channel } = blueprint;
  const { replicas } = channel.spec.edge;
  const templates = podTemplates(blueprint);
  const standing: DesiredObject[] = [
    ...secrets(blueprint).map((secret) => ({ ...secret, kind: "Secret" as const })),
    configMap(blueprint),
    ...networkPolicies(blueprint, templates).map((policy) => ({ ...policy, kind: "NetworkPolicy" as const })),
    ...[...services(channel), ...outsideServices(channel)].map((service) => ({ ...service, kind: "Service" as const })),
    deployment(channel, "source", 1, templates),
    deployment(channel, "store", 1, templates),
    replicas === undefined ? edgeDaemonSet(channel, templates.edge) : deployment(channel, "edge", replicas, templates),
  ];
  const specimens = POD_KINDS.filter((kind) => overridesOf(channel, kind)).map((kind) =>
    rentedPod({ blueprint, templates }, nameOf(channel, `${kind}-trial`), kind),
  );
  return { blueprint, templates, standing, sourceGuard: sourceGuard(channel), specimens };
}

/** A bare pod, because the operator chooses which one to drain. Its name is fixed, so a repeated create is harmless. */
export function rentedPod(
  { blueprint, templates }: Pick<Design, "blueprint" | "templates">,
  name: string,
  kind: PodKind,
): DesiredObject {
  const { metadata } = templates[kind];
  const spec = atBerth(templates[kind].spec, berthOf(kind, name));
  return { kind: "Pod", metadata: { ...metadataOf(blueprint.channel, name, kind), ...metadata }, spec };
}

function configMap({ channel, keys }: Blueprint): DesiredObject {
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

/** The annotation tells the runtime that the request is the default, and so must wait for the next rollout to change. */
function workloadMetadata(channel: Channel, role: Role, defaultMemory: string | undefined): V1ObjectMeta {
  const metadata = metadataOf(channel, nameOf(channel, role), role);
  return defaultMemory === undefined ? metadata : { ...metadata, annotations: { [MEMORY_ANNOTATION]: defaultMemory } };
}

/** The new pod is ready before the old one drains, unless the two would need the same port of a node. */
function rollingUpdate(spec: V1PodSpec): V1DeploymentStrategy {
  const bounds = usesNodePorts(spec) ? { maxSurge: 0, maxUnavailable: 1 } : { maxSurge: "10%", maxUnavailable: 0 };
  return { type: "RollingUpdate", rollingUpdate: bounds };
}

function sourceGuard(channel: Channel): DesiredObject {
  const selector = { matchLabels: selectorOf(channel, "source") };
  return {
    kind: "PodDisruptionBudget",
    metadata: metadataOf(channel, nameOf(channel, "source"), "source"),
    spec: { selector, maxUnavailable: 0, unhealthyPodEvictionPolicy: "AlwaysAllow" },
  };
}
