import type { V1Pod } from "@kubernetes/client-node";
import { isRented, type Role } from "../../../../common/model/role.ts";
import { CHANNEL_LABEL, ROLE_LABEL } from "../../../specs/names.ts";
import type { DesiredObject } from "../../../specs/desired-state.ts";
import type { Refusal } from "../../../state/observed.ts";
import { revisionOf } from "../../../specs/pod-template.ts";
import { POD_KINDS } from "../../../scaling/limits.ts";
import { unless } from "../../../kube/client/api-error.ts";
import { digestPod, type ClusterPod } from "../cache/pod-digest.ts";
import type { Holdings } from "./owned-objects.ts";
import { refusalText } from "./refusal-text.ts";
import type { Announcer } from "../../../kube/event-recorder.ts";
import { Setbacks } from "../../../kube/retry-backoff.ts";

export type Rented = Extract<DesiredObject, { kind: "Pod" }>;

/** Creates and deletes a channel's angels and helpers. */
export class RentedPods {
  readonly #holdings: Holdings;
  /** Creations are by role: when one pod is refused, the others that wait would be too. */
  readonly #setbacks: Setbacks;
  #missing: readonly Rented[] = [];

  constructor(holdings: Holdings, announcer: Announcer) {
    this.#holdings = holdings;
    this.#setbacks = new Setbacks((message) => announcer.log.warn(message));
  }

  get refusals(): Refusal[] {
    const { lasting } = this.#setbacks;
    return this.#missing.flatMap((pod) => {
      const [role, name] = [roleOf(pod), pod.metadata?.name];
      return lasting.has(role) ? [{ role, name, message: `was refused: ${refusalText(lasting.get(role))}` }] : [];
    });
  }

  async sync(wanted: readonly Rented[]): Promise<void> {
    const pods = this.#holdings.pods().filter(({ role }) => isRented(role));
    const missing = wanted.filter(({ metadata }) => !pods.some(({ name }) => name === metadata?.name));
    const doomed = POD_KINDS.flatMap((kind) =>
      doomedAmong(
        pods.filter(({ role }) => role === kind),
        wanted,
        missing.some((pod) => roleOf(pod) === kind),
      ),
    );
    this.#setbacks.keepOnly(
      (key) => missing.some((pod) => roleOf(pod) === key) || doomed.some(({ name }) => name === key),
    );
    for (const pod of doomed) await this.#setbacks.try(pod.name, "delete", () => this.#holdings.delete("Pod", pod));
    const left: Rented[] = [];
    for (const pod of missing) {
      const isMade = await this.#setbacks.try(roleOf(pod), revisionOf(pod) ?? "", () => this.#create(pod));
      if (!isMade) left.push(pod);
    }
    this.#missing = left;
  }

  async #create(pod: Rented): Promise<void> {
    const holdings = this.#holdings;
    const name = pod.metadata?.name ?? "";
    await holdings.confirmChannel();
    const stored: V1Pod | undefined =
      (await unless(409, holdings.api.create(pod))) ?? (await holdings.readOwn("Pod", name));
    if (!stored) return;
    // One that someone has taken a label off can never be seen in the cache.
    const isLabelled =
      digestPod(stored)?.role === roleOf(pod) && stored.metadata?.labels?.[CHANNEL_LABEL] === holdings.owner.name;
    if (isLabelled) holdings.caches.pods.assume(stored);
    else if (!stored.metadata?.deletionTimestamp) await holdings.delete("Pod", { name, uid: stored.metadata?.uid });
  }
}

/**
 * A pod cannot be edited, so an outdated or orphaned one is deleted and replaced: one at a time, while the rest of its
 * role are ready.
 */
function doomedAmong(pods: readonly ClusterPod[], wanted: readonly Rented[], isShort: boolean): ClusterPod[] {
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

export function roleOf({ metadata }: Rented): Role {
  return metadata?.labels?.[ROLE_LABEL] as Role;
}
