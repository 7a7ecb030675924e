import { withMemoryRequest } from "../../../specs/memory-request.ts";
import { MEMORY_ANNOTATION, ROLE_LABEL, SIZED_FOR_ANNOTATION } from "../../../specs/names.ts";
import type { DesiredObject } from "../../../specs/desired-state.ts";
import { revisionOf } from "../../../specs/pod-template.ts";
import type { ObjectDigest } from "../cache/object-digest.ts";

/**
 * Keeps a workload's default memory request as it is in the cluster until the workload's next rollout. The default
 * follows from the bitrate and the latency, but any change to a pod template restarts the pods, and an edit of those
 * must not. A rollout is a new revision of the template, or a `kubectl rollout restart`.
 *
 * The request in force is read from the workload's annotations, not from its container. So it outlasts the operator,
 * and someone else's edit of the container is still repaired.
 */
export function withHeldMemory<Desired extends DesiredObject>(
  object: Desired,
  live: ObjectDigest | undefined,
): Desired {
  if (object.kind !== "Deployment" && object.kind !== "DaemonSet") return object;
  const { metadata, spec } = object;
  const wanted = metadata?.annotations?.[MEMORY_ANNOTATION];
  if (wanted === undefined || !spec?.template.spec) return object;

  const { template } = spec;
  const { request: held, sizedFor, restartedAt } = live?.sizing ?? {};
  const rollout = [revisionOf(template), restartedAt].filter(Boolean).join(" ");
  const request = sizedFor === rollout ? (held ?? wanted) : wanted;
  const containers = template.spec?.containers.map((one) =>
    one.name === metadata?.labels?.[ROLE_LABEL] ? withMemoryRequest(one, request) : one,
  );
  const annotations = { ...metadata?.annotations, [MEMORY_ANNOTATION]: request, [SIZED_FOR_ANNOTATION]: rollout };
  return {
    ...object,
    metadata: { ...metadata, annotations },
    spec: { ...spec, template: { ...template, spec: { ...template.spec, containers } } },
  };
}
