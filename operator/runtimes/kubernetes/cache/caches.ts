import type { KubernetesObject, V1Pod } from "@kubernetes/client-node";
import { KINDS, RESOURCE_KINDS, type ResourceKind } from "../../../api/resources.ts";
import { KIND } from "../../../api/schema.ts";
import type { Api } from "../../../kube/client/api.ts";
import type { Kind, Resource } from "../../../kube/client/resources.ts";
import { Informer } from "../../../kube/informer.ts";
import type { OwnedKind } from "../../../specs/desired-state.ts";
import { HISTORY_LABEL, MANAGED_BY_LABEL, ROLE_LABEL, ROSTER_LABEL } from "../../../specs/names.ts";
import { readNode, type ReadSite } from "../../../specs/node-sites.ts";
import { digestConfigMap, digestObject, type ObjectDigest, type StoredObject } from "./object-digest.ts";
import { digestPod, type ClusterPod } from "./pod-digest.ts";

export type NonPodKind = Exclude<OwnedKind, "Pod">;

/** The kinds that only some channels need. The operator works without the Gateway API, and without rights to these. */
const OPTIONAL_KINDS: readonly OwnedKind[] = ["Ingress", "HTTPRoute"];

export const NON_POD_KINDS: readonly NonPodKind[] = [
  "Secret",
  "ConfigMap",
  "NetworkPolicy",
  "Service",
  "Deployment",
  "DaemonSet",
  "PodDisruptionBudget",
  "Ingress",
  "HTTPRoute",
];

const WATCHED_KINDS: readonly Kind[] = ["Node", "Pod", ...NON_POD_KINDS];
export const WATCHED_RESOURCES: readonly Resource[] = [
  ...RESOURCE_KINDS.map((kind) => KINDS[kind].api),
  ...WATCHED_KINDS.map((kind) => ({ kind })),
];

export interface StoredResource extends KubernetesObject {
  readonly spec?: unknown;
  readonly status?: unknown;
}

export type NodeCache = Informer<KubernetesObject, ReadSite>;

/** The nodes that are cordoned, by name. */
export type CordonCache = Informer<KubernetesObject, true>;

export interface CacheListener {
  resourceChanged(key: string): void;
  objectChanged(key: string): void;
  failed(resource: Resource, error: unknown): void;
}

/** Selects what resources own. A selector cannot ask for one label or another, so it goes by those that all kinds share. */
const SELECTORS = { pods: ROLE_LABEL, others: `${MANAGED_BY_LABEL}=halocast,!${HISTORY_LABEL},!${ROSTER_LABEL}` };

/** How caches, the work queue and the log name a resource. A channel's key has no kind. */
export function resourceKey(kind: ResourceKind, namespace: string | undefined, name: string | undefined): string {
  return `${namespace}/${name}${kind === KIND ? "" : `/${kind}`}`;
}

export function splitKey(key: string): { kind: ResourceKind; namespace: string; name: string } {
  const [namespace = "", name = "", kind = KIND] = key.split("/");
  return { kind: kind as ResourceKind, namespace, name };
}

/** The key of the resource whose label an object has. */
function ownerKeyOf({ metadata: { namespace, labels = {} } = {} }: KubernetesObject): string {
  const kind = RESOURCE_KINDS.find((one) => KINDS[one].label in labels) ?? KIND;
  return resourceKey(kind, namespace, labels[KINDS[kind].label] ?? "");
}

/** The informers for the resources of one namespace, or of all, and for the objects that carry their labels. */
export class Caches {
  /** Every kind but the channel is optional, since an upgrade may leave the CRDs and the RBAC as they were. */
  readonly resources: Readonly<Record<ResourceKind, Informer<StoredResource, StoredResource>>>;
  readonly pods: Informer<V1Pod, ClusterPod | undefined>;
  readonly objects: Readonly<Record<NonPodKind, Informer<StoredObject, ObjectDigest>>>;

  constructor(api: Api, namespace: string | undefined, listener: CacheListener) {
    const labelled = <Item extends KubernetesObject, Digest>(
      kind: OwnedKind,
      digest: (item: Item) => Digest,
    ): Informer<Item, Digest> =>
      new Informer(api, {
        collection: { kind, namespace, labelSelector: kind === "Pod" ? SELECTORS.pods : SELECTORS.others },
        groupOf: ownerKeyOf,
        digest,
        isOptional: OPTIONAL_KINDS.includes(kind),
        changed: (key) => listener.objectChanged(key),
        failed: (error) => listener.failed({ kind }, error),
      });
    this.pods = labelled("Pod", digestPod);
    const objects = NON_POD_KINDS.map((kind) => [
      kind,
      labelled(kind, kind === "ConfigMap" ? digestConfigMap : digestObject),
    ]);
    this.objects = Object.fromEntries(objects) as Caches["objects"];
    const resources = RESOURCE_KINDS.map((kind) => [
      kind,
      new Informer(api, {
        collection: { ...KINDS[kind].api, namespace },
        groupOf: ({ metadata }) => resourceKey(kind, metadata?.namespace, metadata?.name),
        digest: digestResource,
        isOptional: kind !== KIND,
        changed: (key) => listener.resourceChanged(key),
        failed: (error) => listener.failed(KINDS[kind].api, error),
      }),
    ]);
    this.resources = Object.fromEntries(resources) as Caches["resources"];
  }

  /** The resource with a key, unless it is being deleted. */
  stored(key: string): StoredResource | undefined {
    return this.resources[splitKey(key).kind].of(key).find(({ metadata }) => !metadata?.deletionTimestamp);
  }

  /** The informers without which no resource can have a pass. */
  get informers(): { isSynced: boolean; isFailing: boolean }[] {
    const required = NON_POD_KINDS.filter((kind) => !OPTIONAL_KINDS.includes(kind));
    return [this.resources.StreamChannel, this.pods, ...required.map((kind) => this.objects[kind])];
  }

  get failingWatches(): number {
    return [...Object.values(this.resources), this.pods, ...Object.values(this.objects)].filter(
      ({ isFailing }) => isFailing,
    ).length;
  }
}

export function watchNodes(api: Api, listener: CacheListener): NodeCache {
  return new Informer(api, {
    collection: { kind: "Node", metadataOnly: true },
    groupOf: ({ metadata }) => metadata?.name ?? "",
    digest: ({ metadata }) => readNode(metadata ?? {}),
    // A changed node wakes no channel, since a channel that streams has a pass every second anyway.
    changed: () => undefined,
    failed: (error) => listener.failed({ kind: "Node" }, error),
  });
}

export function watchCordons(api: Api, listener: CacheListener): CordonCache {
  return new Informer<KubernetesObject, true>(api, {
    collection: { kind: "Node", fieldSelector: "spec.unschedulable=true", metadataOnly: true },
    groupOf: ({ metadata }) => metadata?.name ?? "",
    digest: () => true,
    changed: () => undefined,
    failed: (error) => listener.failed({ kind: "Node" }, error),
  });
}

function digestResource({ metadata, spec, status }: StoredResource): StoredResource {
  const { name, namespace, uid, generation, creationTimestamp, deletionTimestamp } = metadata ?? {};
  return { metadata: { name, namespace, uid, generation, creationTimestamp, deletionTimestamp }, spec, status };
}
