import type { KubernetesObject } from "@kubernetes/client-node";
import { KINDS, type KindDefinition, type Resource, type ResourceKind } from "../../../api/resources.ts";
import { KIND } from "../../../api/schema.ts";
import { ApiError } from "../../../kube/client/api-error.ts";
import type { Api } from "../../../kube/client/api.ts";
import type { OwnedKind } from "../../../specs/desired-state.ts";
import { resourceKey, type Caches, type NonPodKind } from "../cache/caches.ts";
import { ownerUidOf, type ObjectDigest } from "../cache/object-digest.ts";
import type { ClusterPod } from "../cache/pod-digest.ts";

const CONFIRMATION_MS = 1000;

/** The resource that owns some objects. Without a kind it is a channel. */
export type Owner = Pick<Resource["metadata"], "name" | "namespace" | "uid"> & { readonly kind?: ResourceKind };

export function definitionOf({ kind = KIND }: Owner): KindDefinition<Resource> {
  return KINDS[kind];
}

/** Reads and deletes one resource's objects. Reads come from the caches, less what this class has deleted. */
export class OwnedObjects {
  readonly api: Api;
  readonly caches: Caches;
  readonly owner: Owner;
  readonly #key: string;
  /** The UIDs of deleted objects. They are gone or going, whatever a lagging cache says. */
  readonly #deleted = new Set<string | undefined>();
  #confirmedAtMs = -Infinity;

  constructor(api: Api, caches: Caches, owner: Owner) {
    this.api = api;
    this.caches = caches;
    this.owner = owner;
    this.#key = resourceKey(owner.kind ?? KIND, owner.namespace, owner.name);
  }

  pods(): ClusterPod[] {
    return this.caches.pods
      .of(this.#key)
      .flatMap((pod) => (!pod ? [] : this.#deleted.has(pod.uid) ? { ...pod, terminating: true } : pod));
  }

  objects(kind: NonPodKind): ObjectDigest[] {
    return this.caches.objects[kind].of(this.#key).filter(({ uid }) => !this.#deleted.has(uid));
  }

  async delete(kind: OwnedKind, { name, uid }: { name: string; uid: string | undefined }): Promise<void> {
    await this.api.delete({ kind, name, namespace: this.owner.namespace }, uid);
    const informers = [this.caches.pods, ...Object.values(this.caches.objects)];
    const cached = new Set(informers.flatMap((informer) => informer.of(this.#key).map((digest) => digest?.uid)));
    for (const old of this.#deleted) if (!cached.has(old)) this.#deleted.delete(old);
    this.#deleted.add(uid);
  }

  /** Throws if the owner has been deleted. The watch on its kind may lag, and its objects must not be made again. */
  async confirmOwner(): Promise<void> {
    if (performance.now() - this.#confirmedAtMs < CONFIRMATION_MS) return;
    const { name, namespace, uid } = this.owner;
    const { api, noun } = definitionOf(this.owner);
    const { metadata } = (await this.api.get({ ...api, name, namespace })) ?? {};
    if (metadata?.uid !== uid || metadata?.deletionTimestamp)
      throw new ApiError("go on", `the ${noun} is deleted`, 404);
    this.#confirmedAtMs = performance.now();
  }

  /** Reads an object past the cache. It refuses another owner's, which the operator would overwrite and later delete. */
  async readOwn<Item extends KubernetesObject>(kind: OwnedKind, name: string): Promise<Item | undefined> {
    const found = await this.api.get<Item>({ kind, name, namespace: this.owner.namespace });
    if (!found || this.isOwn(found)) return found;
    const { noun } = definitionOf(this.owner);
    throw new Error(`${kind} ${name} exists and is not this ${noun}'s. Delete it, or give the ${noun} another name.`);
  }

  /** Whether an object is the owner's. The label is enough, because a restore gives the owner a new UID. */
  isOwn(object: KubernetesObject): boolean {
    return (
      object.metadata?.labels?.[definitionOf(this.owner).label] === this.owner.name ||
      ownerUidOf(object) === this.owner.uid
    );
  }
}
