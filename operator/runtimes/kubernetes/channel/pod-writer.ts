import type { V1Pod } from "@kubernetes/client-node";
import { isDeepStrictEqual } from "node:util";
import type { Logger } from "pino";
import { isRented } from "../../../../common/model/role.ts";
import { unless, refusalText } from "../../../kube/client/api-error.ts";
import type { EventRecorder } from "../../../kube/event-recorder.ts";
import { RetryBackoff } from "../../../kube/retry-backoff.ts";
import { POD_KINDS } from "../../../scaling/limits.ts";
import { type DesiredPod, roleOf } from "../../../specs/desired-state.ts";
import { revisionOf } from "../../../specs/pod-template.ts";
import type { Refusal, SourceMarks } from "../../../state/observed.ts";
import { digestPod, type ClusterPod } from "../cache/pod-digest.ts";
import { metadataPatchOf } from "../cache/source-marks.ts";
import { definitionOf, type OwnedObjects } from "./owned-objects.ts";

/** Creates and deletes a channel's angels and helpers, marks its sources, and force deletes its cloud pods on lost nodes. */
export class PodWriter {
  readonly #owned: OwnedObjects;
  readonly #recorder: EventRecorder;
  /** The retries of creations by role, since all pods of a role would be refused alike, and of deletions by name. */
  readonly #retries: RetryBackoff;
  readonly #forceRetries: RetryBackoff;
  readonly #markRetries: RetryBackoff;
  /** The wanted pods that the last sync could not create. */
  #missing: readonly DesiredPod[] = [];
  /** The UIDs of force deleted pods, for as long as a lagging cache still shows them. */
  #forceDeleted = new Set<string | undefined>();

  constructor(owned: OwnedObjects, recorder: EventRecorder, log: Logger) {
    this.#owned = owned;
    this.#recorder = recorder;
    this.#retries = new RetryBackoff(log);
    this.#forceRetries = new RetryBackoff(log);
    this.#markRetries = new RetryBackoff(log);
  }

  get refusals(): Refusal[] {
    return this.#missing.flatMap((pod) => {
      const error = this.#retries.lastingError(roleOf(pod));
      return error
        ? [{ role: roleOf(pod), name: pod.metadata?.name, message: `was refused: ${refusalText(error)}` }]
        : [];
    });
  }

  /** Why a source pod cannot be marked. */
  get problem(): string | undefined {
    return this.#markRetries.problem;
  }

  /** Gives the source pods these marks. */
  async mark(wanted: ReadonlyMap<string, SourceMarks>): Promise<void> {
    const { api, caches, owner } = this.#owned;
    const changes = this.#owned.pods().flatMap(({ name, marks: current }) => {
      const marks = wanted.get(name);
      return marks && !isDeepStrictEqual(marks, current) ? { name, marks } : [];
    });
    this.#markRetries.keepOnly((key) => changes.some(({ name }) => name === key));
    for (const { name, marks } of changes) {
      await this.#markRetries.try(name, JSON.stringify(marks), async () => {
        const reference = { kind: "Pod", name, namespace: owner.namespace } as const;
        const stored = await unless(404, api.merge(reference, { metadata: metadataPatchOf(marks) }));
        if (stored) caches.pods.assume(stored);
      });
    }
  }

  /** Deletes pods with no grace period, since their kubelet is not there to confirm that they have stopped. */
  async forceDelete(names: readonly string[]): Promise<void> {
    const { api, owner } = this.#owned;
    const pods = names.length === 0 ? [] : this.#owned.pods().filter(({ name }) => names.includes(name));
    this.#forceDeleted = new Set(pods.map(({ uid }) => uid).filter((uid) => this.#forceDeleted.has(uid)));
    this.#forceRetries.keepOnly((name) => names.includes(name));
    for (const { name, uid, node, terminating } of pods.filter(({ uid }) => !this.#forceDeleted.has(uid))) {
      await this.#forceRetries.try(name, "delete", async () => {
        await api.delete({ kind: "Pod", name, namespace: owner.namespace }, uid, 0);
        this.#forceDeleted.add(uid);
        const message = `Replaced ${name}: its node ${node} is lost`;
        if (!terminating) this.#recorder.record({ type: "Warning", reason: "PodReplaced", message });
      });
    }
  }

  /** Makes these the channel's only angels and helpers. With `keepsOutdated`, none is replaced for its revision. */
  async sync(wanted: readonly DesiredPod[], keepsOutdated = false): Promise<void> {
    const pods = this.#owned.pods().filter(({ role }) => isRented(role));
    const isKept = ({ name }: ClusterPod): boolean =>
      keepsOutdated && wanted.some(({ metadata }) => metadata?.name === name);
    const missing = wanted.filter(({ metadata }) => !pods.some(({ name }) => name === metadata?.name));
    const toDelete = POD_KINDS.flatMap((kind) =>
      podsToDelete(
        pods.filter(({ role }) => role === kind),
        wanted,
        missing.some((pod) => roleOf(pod) === kind),
      ),
    ).filter((pod) => !isKept(pod));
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
    await owned.confirmOwner();
    const stored: V1Pod | undefined = (await unless(409, owned.api.create(pod))) ?? (await owned.readOwn("Pod", name));
    if (!stored) return;
    // A pod that has lost one of its labels would never show in the cache, so it is deleted and made again.
    const isLabelled =
      digestPod(stored)?.role === roleOf(pod) &&
      stored.metadata?.labels?.[definitionOf(owned.owner).label] === owned.owner.name;
    if (isLabelled) owned.caches.pods.assume(stored);
    else if (!stored.metadata?.deletionTimestamp) await owned.delete("Pod", { name, uid: stored.metadata?.uid });
  }
}

/**
 * The pods that are unwanted, outdated or orphaned. A pod cannot be edited, so outdated ones are replaced: one at a
 * time, while the rest of their role are ready.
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
