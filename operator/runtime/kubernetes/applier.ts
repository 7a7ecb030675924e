import type { KubernetesObject } from "@kubernetes/client-node";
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

/** Makes the cluster hold one channel's desired objects, and writes only what has changed. */
export class Applier {
  readonly #api: Api;
  readonly #channel: Channel["metadata"];
  #applied = new Map<string, string>();
  readonly #podWrites = new Map<string, number>();
  #resyncAtMs = 0;
  #prunedFor: string | undefined;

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

  async #prune(objects: readonly DesiredObject[]): Promise<void> {
    const keys = objects.map(keyOf);
    if (keys.join() === this.#prunedFor) return;
    const { name: channel, namespace, uid } = this.#channel;
    for (const kind of OPTIONAL_KINDS) {
      const collection = {
        apiVersion: API_VERSIONS[kind],
        kind,
        namespace,
        labelSelector: `${CHANNEL_LABEL}=${channel}`,
      };
      for (const { metadata } of (await this.#api.list(collection)).items) {
        const key = keyOf({ kind, metadata });
        if (keys.includes(key) || !metadata?.ownerReferences?.some((owner) => owner.uid === uid)) continue;
        await this.#api.delete(this.#reference(kind, metadata.name ?? ""));
        this.#applied.delete(key);
      }
    }
    this.#prunedFor = keys.join();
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
      missing.length === 0 && this.#podWrites.size === 0 && own.every((pod) => pod.ready && !pod.terminating);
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
