import type { V1Pod } from "@kubernetes/client-node";
import { isRole } from "../../../sidecar/overlay/role.ts";
import { CHANNEL_LABEL, REVISION_ANNOTATION, ROLE_LABEL } from "../../reconcile/names.ts";
import type { ObservedPod } from "../../reconcile/observed.ts";

export interface ClusterPod extends ObservedPod {
  readonly uid: string | undefined;
  /** The UID of whatever controls it: the channel itself, for an angel or a helper. */
  readonly ownerUid: string | undefined;
  readonly ip: string | undefined;
  readonly revision: string | undefined;
  /** It was evicted or has exited for good, and will never run again. */
  readonly finished: boolean;
}

/** The little that the operator needs of each pod, by channel. */
export class PodIndex {
  readonly #byChannel = new Map<string, Map<string | undefined, ClusterPod>>();

  of(namespace: string, channel: string): ClusterPod[] {
    return [...(this.#byChannel.get(`${namespace}/${channel}`)?.values() ?? [])];
  }

  put(pod: V1Pod): void {
    const { name = "", uid, labels, annotations, ownerReferences, deletionTimestamp } = pod.metadata ?? {};
    const { phase, podIP, conditions } = pod.status ?? {};
    const role = labels?.[ROLE_LABEL] ?? "";
    if (!isRole(role)) return;
    const finished = phase === "Failed" || phase === "Succeeded";
    const pods = this.#byChannel.get(keyOf(pod)) ?? new Map<string | undefined, ClusterPod>();
    this.#byChannel.set(keyOf(pod), pods);
    pods.set(uid, {
      name,
      role,
      uid,
      finished,
      ownerUid: ownerReferences?.find(({ controller }) => controller)?.uid,
      ip: podIP,
      revision: annotations?.[REVISION_ANNOTATION],
      ready: conditions?.some(({ type, status }) => type === "Ready" && status === "True") ?? false,
      terminating: deletionTimestamp !== undefined,
      problem: problemOf(pod),
    });
  }

  delete(pod: V1Pod): void {
    const pods = this.#byChannel.get(keyOf(pod));
    pods?.delete(pod.metadata?.uid);
    if (pods?.size === 0) this.#byChannel.delete(keyOf(pod));
  }
}

function keyOf({ metadata }: V1Pod): string {
  return `${metadata?.namespace}/${metadata?.labels?.[CHANNEL_LABEL]}`;
}

function problemOf({ status }: V1Pod): string | undefined {
  const unscheduled = status?.conditions?.find(({ type, status }) => type === "PodScheduled" && status === "False");
  const waiting = status?.containerStatuses?.[0]?.state?.waiting?.reason;
  return unscheduled?.message ?? (waiting === "ContainerCreating" ? undefined : waiting);
}
