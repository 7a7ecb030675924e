import type { KubernetesObject, V1DaemonSetStatus, V1DeploymentStatus } from "@kubernetes/client-node";
import type { Channel } from "../../channel/schema.ts";
import { CHANNEL_LABEL, REVISION_ANNOTATION } from "../../reconcile/names.ts";
import { API_VERSIONS, type DesiredObject } from "../../reconcile/objects.ts";
import type { Api, Reference } from "./api.ts";
import type { ClusterPod } from "./pod-index.ts";

/** Objects are applied again this often, which undoes edits and deletions by others. */
const RESYNC_MS = 60_000;
/** How long a pod that was created or deleted is given to show up as such in the cache. */
const CACHE_LAG_MS = 5000;
/** The kinds that a channel can have under one spec and lack under another. */
const OPTIONAL_KINDS = ["Service", "Deployment", "DaemonSet"] as const;
/** How long old edges are kept for new ones that do not become ready. */
const HANDOVER_MS = 120_000;

type Workload = KubernetesObject & {
  spec?: { replicas?: number };
  status?: Partial<V1DeploymentStatus & V1DaemonSetStatus>;
};

interface Owned extends KubernetesObject {
  readonly kind: (typeof OPTIONAL_KINDS)[number];
  readonly name: string;
  readonly isRolledOut: boolean;
}

/** Makes the cluster hold one channel's desired objects, and writes only what has changed. */
export class Applier {
  readonly #api: Api;
  readonly #channel: Channel["metadata"];
  #applied = new Map<string, string>();
  readonly #podWrites = new Map<string, number>();
  #resyncAtMs = 0;
  #pruning = { keys: "", sinceMs: 0, done: false };

  constructor(api: Api, channel: Channel["metadata"]) {
    this.#api = api;
    this.#channel = channel;
  }

  async apply(objects: readonly DesiredObject[], pods: readonly ClusterPod[]): Promise<void> {
    const standing = objects.filter(({ kind }) => kind !== "Pod");
    await this.#applyChanged(standing);
    await this.#prune(standing);
    const wanted = objects.filter(({ kind }) => kind === "Pod");
    await this.#syncPods(wanted, pods);
  }

  async #applyChanged(objects: readonly DesiredObject[]): Promise<void> {
    if (Date.now() >= this.#resyncAtMs) {
      this.#resyncAtMs = Date.now() + RESYNC_MS;
      this.#applied = new Map();
    }
    for (const object of objects) {
      const json = JSON.stringify(object);
      if (this.#applied.get(keyOf(object)) === json) continue;
      if (!this.#applied.has(keyOf(object))) await this.#refuseIfForeign(object);
      await this.#api.apply(object);
      this.#applied.set(keyOf(object), json);
    }
  }

  /** A forced apply would otherwise take over, and later delete, someone else's object of the same name. */
  async #refuseIfForeign({ kind, metadata }: DesiredObject): Promise<void> {
    const name = metadata?.name ?? "";
    const existing = await this.#api.read(this.#reference(kind, name));
    if (!existing || existing.metadata?.labels?.[CHANNEL_LABEL] === this.#channel.name) return;
    throw new Error(`${kind} ${name} exists and is not this channel's. Delete it, or give the channel another name.`);
  }

  /** When the edges change from one kind of workload to the other, the old ones serve until the new ones are ready. */
  async #prune(objects: readonly DesiredObject[]): Promise<void> {
    const keys = objects.map(keyOf);
    if (keys.join() !== this.#pruning.keys) this.#pruning = { keys: keys.join(), sinceMs: Date.now(), done: false };
    if (this.#pruning.done) return;
    const owned = (await Promise.all(OPTIONAL_KINDS.map((kind) => this.#listOwned(kind)))).flat();
    const isPatient = Date.now() - this.#pruning.sinceMs < HANDOVER_MS;
    for (const old of owned.filter((object) => !keys.includes(keyOf(object)))) {
      const successor = owned.find((other) => other.kind !== "Service" && other !== old && other.name === old.name);
      if (successor && isPatient && !successor.isRolledOut) return;
      await this.#api.delete(this.#reference(old.kind, old.name));
      this.#applied.delete(keyOf(old));
    }
    this.#pruning.done = true;
  }

  async #listOwned(kind: Owned["kind"]): Promise<Owned[]> {
    const { name: channel, namespace, uid } = this.#channel;
    const labelSelector = `${CHANNEL_LABEL}=${channel}`;
    const { items } = await this.#api.list<Workload>({
      apiVersion: API_VERSIONS[kind],
      kind,
      namespace,
      labelSelector,
    });
    return items
      .filter(({ metadata }) => metadata?.ownerReferences?.some((owner) => owner.uid === uid))
      .map((item) => ({
        kind,
        metadata: item.metadata,
        name: item.metadata?.name ?? "",
        isRolledOut: isRolledOut(item),
      }));
  }

  /** A pod cannot be edited, so an outdated one is deleted and made again: one at a time, while the rest are ready. */
  async #syncPods(wanted: readonly DesiredObject[], pods: readonly ClusterPod[]): Promise<void> {
    for (const [name, atMs] of this.#podWrites) if (Date.now() - atMs >= CACHE_LAG_MS) this.#podWrites.delete(name);
    const revisions = new Map(
      wanted.map(({ metadata }) => [metadata?.name, metadata?.annotations?.[REVISION_ANNOTATION]]),
    );
    const own = pods.filter(({ ownerUid }) => ownerUid === this.#channel.uid);
    const missing = wanted.filter(({ metadata }) => !pods.some(({ name }) => name === metadata?.name));
    const outdated = own.filter(({ name, revision }) => revisions.has(name) && revisions.get(name) !== revision);
    const settled =
      missing.length === 0 && this.#podWrites.size === 0 && own.every((pod) => pod.ready || pod.terminating);
    const doomed = new Set([
      ...own.filter(({ name, finished }) => finished || !revisions.has(name)),
      ...outdated.filter(({ ready }, index) => !ready || (settled && index === 0)),
    ]);

    for (const { name, terminating } of doomed) {
      if (!terminating) await this.#writePod(`delete ${name}`, () => this.#api.delete(this.#reference("Pod", name)));
    }
    for (const pod of missing) {
      await this.#writePod(`create ${pod.metadata?.name}`, async () => {
        await this.#refuseIfForeign(pod);
        await this.#api.apply(pod);
      });
    }
  }

  async #writePod(what: string, write: () => Promise<void>): Promise<void> {
    if (this.#podWrites.has(what)) return;
    await write();
    this.#podWrites.set(what, Date.now());
  }

  #reference(kind: DesiredObject["kind"], name: string): Reference {
    return { apiVersion: API_VERSIONS[kind], kind, metadata: { name, namespace: this.#channel.namespace } };
  }
}

function keyOf({ kind, metadata }: KubernetesObject): string {
  return `${kind}/${metadata?.name}`;
}

function isRolledOut({ spec, status }: Workload): boolean {
  const ready = status?.readyReplicas ?? status?.numberReady ?? 0;
  return status?.observedGeneration !== undefined && ready >= (spec?.replicas ?? status.desiredNumberScheduled ?? 0);
}
