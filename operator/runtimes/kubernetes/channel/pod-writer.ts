import type { V1Pod } from "@kubernetes/client-node";
import { isRented, type Role } from "../../../../common/model/role.ts";
import { CHANNEL_LABEL, ROLE_LABEL } from "../../../specs/names.ts";
import type { DesiredObject } from "../../../specs/desired-state.ts";
import type { Refusal } from "../../../state/observed.ts";
import { revisionOf } from "../../../specs/pod-template.ts";
import { POD_KINDS } from "../../../scaling/limits.ts";
import { unless } from "../../../kube/client/api-error.ts";
import { digestPod, type ClusterPod } from "../cache/pod-digest.ts";
import type { OwnedObjects } from "./owned-objects.ts";
import { refusalText } from "./refusal-text.ts";
import type { EventRecorder } from "../../../kube/event-recorder.ts";
import { RetryBackoff } from "../../../kube/retry-backoff.ts";

export type DesiredPod = Extract<DesiredObject, { kind: "Pod" }>;

/** Creates and deletes a channel's angels and helpers. */
export class PodWriter {
  readonly #owned: OwnedObjects;
  /** Creations are by role: when one pod is refused, the others that wait would be too. */
  readonly #retries: RetryBackoff;
  #missing: readonly DesiredPod[] = [];

  constructor(owned: OwnedObjects, recorder: EventRecorder) {
    this.#owned = owned;
    this.#retries = new RetryBackoff((message) => recorder.log.warn(message));
  }

  get refusals(): Refusal[] {
    const { lasting } = this.#retries;
    return this.#missing.flatMap((pod) => {
      const [role, name] = [roleOf(pod), pod.metadata?.name];
      return lasting.has(role) ? [{ role, name, message: `was refused: ${refusalText(lasting.get(role))}` }] : [];
    });
  }

  async sync(wanted: readonly DesiredPod[]): Promise<void> {
    const pods = this.#owned.pods().filter(({ role }) => isRented(role));
    const missing = wanted.filter(({ metadata }) => !pods.some(({ name }) => name === metadata?.name));
    const toDelete = POD_KINDS.flatMap((kind) =>
      podsToDelete(
        pods.filter(({ role }) => role === kind),
        wanted,
        missing.some((pod) => roleOf(pod) === kind),
      ),
    );
    this.#retries.keepOnly(
      (key) => missing.some((pod) => roleOf(pod) === key) || toDelete.some(({ name }) => name === key),
    );
    for (const pod of toDelete) await this.#retries.try(pod.name, "delete", () => this.#owned.delete("Pod", pod));
    const left: DesiredPod[] = [];
    for (const pod of missing) {
      const isMade = await this.#retries.try(roleOf(pod), revisionOf(pod) ?? "", () => this.#create(pod));
      if (!isMade) left.push(pod);
    }
    this.#missing = left;
  }

  async #create(pod: DesiredPod): Promise<void> {
    const owned = this.#owned;
    const name = pod.metadata?.name ?? "";
    await owned.confirmChannel();
    const stored: V1Pod | undefined = (await unless(409, owned.api.create(pod))) ?? (await owned.readOwn("Pod", name));
    if (!stored) return;
    // One that someone has taken a label off can never be seen in the cache.
    const isLabelled =
      digestPod(stored)?.role === roleOf(pod) && stored.metadata?.labels?.[CHANNEL_LABEL] === owned.owner.name;
    if (isLabelled) owned.caches.pods.assume(stored);
    else if (!stored.metadata?.deletionTimestamp) await owned.delete("Pod", { name, uid: stored.metadata?.uid });
  }
}

/**
 * A pod cannot be edited, so an outdated or orphaned one is deleted and replaced: one at a time, while the rest of its
 * role are ready.
 */
function podsToDelete(pods: readonly ClusterPod[], wanted: readonly DesiredPod[], isShort: boolean): ClusterPod[] {
  const revisions = new Map(wanted.map((pod) => [pod.metadata?.name, revisionOf(pod)]));
  const living = pods.filter(({ terminating }) => !terminating);
  const outdated = living.filter(
    ({ name, revision, ownerUid }) => revisions.has(name) && (revisions.get(name) !== revision || !ownerUid),
  );
  const isWhole =
    !isShort && pods.every(({ name, ready, terminating }) => !revisions.has(name) || (ready && !terminating));
  return [
    ...living.filter(({ name }) => !revisions.has(name)),
    ...outdated.filter(({ ready }, index) => !ready || (isWhole && index === 0)),
  ];
}

export function roleOf({ metadata }: DesiredPod): Role {
  return metadata?.labels?.[ROLE_LABEL] as Role;
}
