import type { PodRole } from "../../common/model/role.ts";
import type { Resource } from "../api/resources.ts";
import type { DesiredObject } from "./objects.ts";
import { MEMORY_ANNOTATION, metadataOf, nameOf, selectorOf } from "./names.ts";
import { usesNodePorts, type PodTemplate } from "./pod-template.ts";

export interface Rollout {
  readonly minReadySeconds?: number | undefined;
  /** Whether a pod holds something of its node that its successor needs, other than a port. */
  readonly isExclusive?: boolean;
}

/**
 * Builds a role's Deployment, or without a number of replicas its DaemonSet. A new pod is ready before the old one
 * drains, unless the two cannot share a node.
 */
export function workload(
  owner: Resource,
  role: PodRole,
  replicas: number | undefined,
  { defaultMemory, ...template }: PodTemplate,
  { minReadySeconds, isExclusive }: Rollout = {},
): DesiredObject {
  const metadata = {
    ...metadataOf(owner, nameOf(owner, role), role),
    // The annotation marks a default memory request, which may change only at the next rollout.
    ...(defaultMemory !== undefined && { annotations: { [MEMORY_ANNOTATION]: defaultMemory } }),
  };
  const rollingUpdate =
    isExclusive || usesNodePorts(template.spec)
      ? { maxSurge: 0, maxUnavailable: 1 }
      : { maxSurge: role === "source" ? 1 : "10%", maxUnavailable: 0 };
  const strategy = { type: "RollingUpdate", rollingUpdate };
  const shared = {
    ...(minReadySeconds && { minReadySeconds }),
    revisionHistoryLimit: 1,
    selector: { matchLabels: selectorOf(owner, role) },
    template,
  };
  return replicas === undefined
    ? { kind: "DaemonSet", metadata, spec: { updateStrategy: strategy, ...shared } }
    : { kind: "Deployment", metadata, spec: { replicas, strategy, ...shared } };
}

/** Builds a PodDisruptionBudget with which drains take one of a role's pods at a time. A lone pod blocks none. */
export function oneAtATime(owner: Resource, role: PodRole): DesiredObject {
  return {
    kind: "PodDisruptionBudget",
    metadata: metadataOf(owner, nameOf(owner, role), role),
    spec: {
      selector: { matchLabels: selectorOf(owner, role) },
      maxUnavailable: 1,
      unhealthyPodEvictionPolicy: "AlwaysAllow",
    },
  };
}
