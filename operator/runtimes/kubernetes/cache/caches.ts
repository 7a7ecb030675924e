import type { KubernetesObject, V1Pod } from "@kubernetes/client-node";
import { CHANNELS } from "../../../api/schema.ts";
import type { Api } from "../../../kube/client/api.ts";
import type { Kind, Resource } from "../../../kube/client/resources.ts";
import { Informer } from "../../../kube/informer.ts";
import type { OwnedKind } from "../../../specs/desired-state.ts";
import { CHANNEL_LABEL } from "../../../specs/names.ts";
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
export const WATCHED_RESOURCES: readonly Resource[] = [CHANNELS, ...WATCHED_KINDS.map((kind) => ({ kind }))];

export interface StoredChannel extends KubernetesObject {
  readonly spec?: unknown;
  readonly status?: unknown;
}

export type NodeCache = Informer<KubernetesObject, ReadSite>;

/** The nodes that are cordoned, by name. */
export type CordonCache = Informer<KubernetesObject, true>;

export interface CacheListener {
  channelChanged(key: string): void;
  objectChanged(key: string): void;
  failed(resource: Resource, error: unknown): void;
}

/** How caches and the work queue name a channel. */
export function channelKey(namespace: string | undefined, name: string | undefined): string {
  return `${namespace}/${name}`;
}

/** The informers for the channels of one namespace, or of all, and for the objects that carry a channel's label. */
export class Caches {
  readonly channels: Informer<StoredChannel, StoredChannel>;
  readonly pods: Informer<V1Pod, ClusterPod | undefined>;
  readonly objects: Readonly<Record<NonPodKind, Informer<StoredObject, ObjectDigest>>>;

  constructor(api: Api, namespace: string | undefined, listener: CacheListener) {
    const labelled = <Item extends KubernetesObject, Digest>(
      kind: OwnedKind,
      digest: (item: Item) => Digest,
    ): Informer<Item, Digest> =>
      new Informer(api, {
        collection: { kind, namespace, labelSelector: CHANNEL_LABEL },
        groupOf: ({ metadata }) => channelKey(metadata?.namespace, metadata?.labels?.[CHANNEL_LABEL]),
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
    this.channels = new Informer(api, {
      collection: { ...CHANNELS, namespace },
      groupOf: ({ metadata }) => channelKey(metadata?.namespace, metadata?.name),
      digest: digestChannel,
      changed: (key) => listener.channelChanged(key),
      failed: (error) => listener.failed(CHANNELS, error),
    });
  }

  /** The informers without which no channel can have a pass. */
  get informers(): { isSynced: boolean; isFailing: boolean }[] {
    const required = NON_POD_KINDS.filter((kind) => !OPTIONAL_KINDS.includes(kind));
    return [this.channels, this.pods, ...required.map((kind) => this.objects[kind])];
  }

  get failingWatches(): number {
    return [this.channels, this.pods, ...Object.values(this.objects)].filter(({ isFailing }) => isFailing).length;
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

function digestChannel({ metadata, spec, status }: StoredChannel): StoredChannel {
  const { name, namespace, uid, generation, deletionTimestamp } = metadata ?? {};
  return { metadata: { name, namespace, uid, generation, deletionTimestamp }, spec, status };
}
