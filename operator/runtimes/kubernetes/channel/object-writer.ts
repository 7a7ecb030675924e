import type { V1Deployment } from "@kubernetes/client-node";
import type { Logger } from "pino";
import type { ApiError } from "../../../kube/client/api-error.ts";
import { apiVersionOf } from "../../../kube/client/resources.ts";
import type { EventRecorder } from "../../../kube/event-recorder.ts";
import { RetryBackoff } from "../../../kube/retry-backoff.ts";
import type { DesiredObject } from "../../../specs/desired-state.ts";
import { sourceNameOf } from "../../../specs/names.ts";
import { usesNodePorts } from "../../../specs/pod-template.ts";
import { NON_POD_KINDS, type NonPodKind } from "../cache/caches.ts";
import { digestObject, type ObjectDigest } from "../cache/object-digest.ts";
import { withHeldMemory } from "./held-memory.ts";
import type { OwnedObjects } from "./owned-objects.ts";

/** The least time between repairs of one object. It bounds a fight with another controller over the same field. */
const REPAIR_SPACING_MS = 3000;
/** How long old edges are kept for new ones that cannot all start, perhaps for want of what the old ones hold. */
const HANDOVER_MS = 120_000;

export type NonPodObject = Extract<DesiredObject, { kind: NonPodKind }>;

interface Applied {
  readonly object: NonPodObject;
  /** The fingerprint of the object as the API server stored it. */
  readonly fingerprint: string;
  readonly repairedAtMs: number;
}

/** Applies and deletes a channel's objects other than pods. It writes only when the spec or the object has changed. */
export class ObjectWriter {
  readonly #owned: OwnedObjects;
  readonly #recorder: EventRecorder;
  readonly #retries: RetryBackoff;
  readonly #applied = new Map<string, Applied>();
  #handoverSinceMs: number | undefined;

  constructor(owned: OwnedObjects, recorder: EventRecorder, log: Logger) {
    this.#owned = owned;
    this.#recorder = recorder;
    this.#retries = new RetryBackoff(log);
  }

  /** Why an object cannot be written. */
  get problem(): string | undefined {
    return this.#retries.problem;
  }

  /** Whether the edges' old workload is being kept until the new one is ready. */
  get isHandingOver(): boolean {
    return this.#handoverSinceMs !== undefined;
  }

  /**
   * Makes these the channel's only objects. A suspended channel loses none but its sources' disruption budget.
   * It resolves with false if the channel lacks a Secret or its ConfigMap, because no pod may start from another owner's
   * object of that name. With `keepsWorkloads`, a workload is written only if it is missing, since another operator's
   * template would restart its pods.
   */
  async sync(objects: readonly NonPodObject[], isSuspended: boolean, keepsWorkloads = false): Promise<boolean> {
    const wanted = new Set(objects.map(({ kind, metadata }) => keyOf(kind, metadata?.name)));
    const unwanted = NON_POD_KINDS.flatMap((kind) =>
      this.#owned
        .objects(kind)
        .filter((digest) => this.#isOurs(kind, digest) && !wanted.has(keyOf(kind, digest.name)))
        .filter(({ name }) => !isSuspended || this.#isSourcesBudget(kind, name))
        .map((digest) => ({ kind, digest, key: keyOf(kind, digest.name) })),
    );
    this.#retries.keepOnly((key) => wanted.has(key) || unwanted.some((one) => one.key === key));
    for (const key of this.#applied.keys()) if (!wanted.has(key)) this.#applied.delete(key);
    let isSecretStale = false;
    for (const object of objects) {
      const { kind, metadata } = object;
      if (keepsWorkloads && isWorkload(kind) && this.#find(kind, metadata?.name ?? "")) continue;
      // A source reads its URL once, so it must not be restarted ahead of its Secret.
      if ((isSecretStale && isWorkload(kind)) || (await this.#ensure(object))) continue;
      if ((kind === "Secret" || kind === "ConfigMap") && !this.#find(kind, metadata?.name ?? "")) return false;
      isSecretStale ||= kind === "Secret";
    }
    if (!unwanted.some(({ kind }) => isWorkload(kind))) this.#handoverSinceMs = undefined;
    for (const { kind, digest, key } of unwanted) {
      if (isWorkload(kind) && this.#mustWait(digest, objects)) continue;
      await this.#retries.try(key, "delete", () => this.#owned.delete(kind, digest));
    }
    return true;
  }

  async #ensure(desired: NonPodObject): Promise<boolean> {
    const { kind } = desired;
    const name = desired.metadata?.name ?? "";
    const key = keyOf(kind, name);
    const informer = this.#owned.caches.objects[kind];
    if (informer.absence) {
      informer.retry();
      const problem = new Error(absenceText(kind, informer.absence));
      return this.#retries.try(key, problem.message, () => Promise.reject(problem));
    }
    const live = this.#find(kind, name);
    const object = withHeldMemory(desired, live);
    const last = this.#applied.get(key);
    const isAsApplied = last && (last.object === object || JSON.stringify(last.object) === JSON.stringify(object));
    if (isAsApplied) {
      this.#applied.set(key, { ...last, object });
      if (live?.fingerprint === last.fingerprint) {
        this.#retries.forget(key);
        return true;
      }
      if (performance.now() - last.repairedAtMs < REPAIR_SPACING_MS) return true;
    }
    return this.#retries.try(key, JSON.stringify(object), async () => {
      if (!live) {
        await this.#owned.confirmOwner();
        await this.#owned.readOwn(kind, name);
      }
      const stored = await this.#owned.api.apply(object);
      const { fingerprint } = digestObject(stored);
      informer.assume(stored);
      this.#applied.set(key, { object, fingerprint, repairedAtMs: isAsApplied ? performance.now() : -Infinity });
      if (!isAsApplied || fingerprint === live?.fingerprint) return;
      const message = `${kind} ${name} was ${live ? "changed" : "deleted"} by someone else, and is restored.`;
      this.#recorder.record({ type: "Normal", reason: "DriftRepaired", message });
    });
  }

  /** Whether to keep an unwanted workload. When edges change between DaemonSet and Deployment, the old ones serve on. */
  #mustWait({ name }: ObjectDigest, objects: readonly NonPodObject[]): boolean {
    const replacement = objects.find(({ kind, metadata }) => isWorkload(kind) && metadata?.name === name);
    if (!replacement) return false;
    const pods = this.#find(replacement.kind, name)?.pods;
    if (!pods) return true;
    if (pods.ready >= pods.wanted) return false;
    this.#handoverSinceMs ??= performance.now();
    const isWorthTrying = pods.ready > 0 || usesNodePorts((replacement as V1Deployment).spec?.template.spec);
    return !isWorthTrying || performance.now() - this.#handoverSinceMs < HANDOVER_MS;
  }

  /** Whether the channel may delete an object. A restored disruption budget has no owner, and would block drains. */
  #isOurs(kind: NonPodKind, { name, ownerUid }: ObjectDigest): boolean {
    return ownerUid ? ownerUid === this.#owned.owner.uid : this.#isSourcesBudget(kind, name);
  }

  #isSourcesBudget(kind: NonPodKind, name: string): boolean {
    return kind === "PodDisruptionBudget" && name === sourceNameOf(this.#owned.owner.name);
  }

  #find(kind: NonPodKind, name: string): ObjectDigest | undefined {
    return this.#owned.objects(kind).find((digest) => digest.name === name);
  }
}

/** Why the operator cannot make a portal's Ingress or HTTPRoute. */
function absenceText(kind: NonPodKind, { code }: ApiError): string {
  return code === 403
    ? `The operator may not read ${kind} objects, and so makes none. Upgrade its chart with rbac.routes set to true, or grant it the same rights.`
    : `The cluster has no ${kind} in ${apiVersionOf({ kind })}. Install the Gateway API, or use spec.portal.ingress.`;
}

function keyOf(kind: NonPodKind, name: string | undefined): string {
  return `${kind}/${name}`;
}

function isWorkload(kind: NonPodKind): boolean {
  return kind === "Deployment" || kind === "DaemonSet";
}
