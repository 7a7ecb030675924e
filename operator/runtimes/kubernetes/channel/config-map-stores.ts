// A channel's or a pool's lasting state, in ConfigMaps that are deleted with it. They lack the label of its other
// objects, so the operator neither watches them nor takes them for objects that the spec no longer asks for.
import type { V1ConfigMap, V1ObjectMeta } from "@kubernetes/client-node";
import { unless } from "../../../kube/client/api-error.ts";
import type { Api } from "../../../kube/client/api.ts";
import { ROSTER_FILE } from "../../../roster/format.ts";
import { MANAGED_BY_LABEL, ROSTER_LABEL, rosterNamesOf } from "../../../specs/names.ts";
import type { DocumentStore, RecordStore, RosterStores } from "../../../storage/stores.ts";
import { ownerUidOf } from "../cache/object-digest.ts";
import { definitionOf, type Owner } from "./owned-objects.ts";

/** One of an owner's ConfigMaps. The value of its label is the owner's name. */
interface Place {
  readonly owner: Owner;
  readonly name: string;
  readonly label: string;
}

export function rosterConfigMaps(api: Api, owner: Owner): RosterStores {
  const { roster, forgotten, invitations } = rosterNamesOf(owner.name);
  const label = ROSTER_LABEL;
  return {
    roster: documentConfigMap(api, { owner, label, name: roster }, ROSTER_FILE),
    refreshMs: Infinity,
    forgotten: recordConfigMap(api, { owner, label, name: forgotten }),
    invitations: recordConfigMap(api, { owner, label, name: invitations }),
  };
}

export function documentConfigMap(api: Api, place: Place, key: string): DocumentStore {
  return {
    name: `the ConfigMap ${place.name}`,
    intervalMs: 60_000,
    async read() {
      const stored = await readOwn(api, place);
      return stored && Buffer.from(stored.binaryData?.[key] ?? "", "base64");
    },
    async write(bytes) {
      const configMap = {
        kind: "ConfigMap",
        metadata: metadataFor(place),
        binaryData: { [key]: bytes.toString("base64") },
      } as const satisfies V1ConfigMap;
      await api.apply(configMap);
    },
  };
}

function recordConfigMap(api: Api, place: Place): RecordStore {
  const { name, owner } = place;
  return {
    name: `the ConfigMap ${name}`,
    read: async () => (await readOwn(api, place))?.data ?? {},
    async change(records) {
      if (!(await readOwn(api, place))) {
        // Another command may have made it meanwhile.
        await unless(409, api.create({ kind: "ConfigMap", metadata: metadataFor(place) }));
        if (!(await readOwn(api, place))) throw new Error(`ConfigMap ${name} is about to be deleted. Try again.`);
      }
      await api.merge({ kind: "ConfigMap", name, namespace: owner.namespace }, { data: records });
    },
  };
}

async function readOwn(api: Api, { owner, name, label }: Place): Promise<V1ConfigMap | undefined> {
  const { namespace, uid } = owner;
  const stored = await api.get<V1ConfigMap>({ kind: "ConfigMap", name, namespace });
  if (!stored) return undefined;
  const { noun } = definitionOf(owner);
  if (stored.metadata?.labels?.[label] !== owner.name)
    throw new Error(`ConfigMap ${name} exists and is not this ${noun}'s. Delete it, or give the ${noun} another name.`);
  // One from a backup has no owner. One with another owner is a deleted channel's, and is about to go.
  return (ownerUidOf(stored) ?? uid) === uid ? stored : undefined;
}

function metadataFor({ owner, name, label }: Place): V1ObjectMeta {
  const { namespace, uid } = owner;
  const labels = { "app.kubernetes.io/name": "halocast", [MANAGED_BY_LABEL]: "halocast", [label]: owner.name };
  const { apiVersion, kind } = definitionOf(owner).api;
  const reference = uid && { apiVersion, kind, name: owner.name, uid, controller: true };
  return { name, namespace, labels, ownerReferences: reference ? [reference] : [] };
}
