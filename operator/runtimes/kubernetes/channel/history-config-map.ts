import type { V1ConfigMap } from "@kubernetes/client-node";
import { CHANNELS, KIND } from "../../../api/schema.ts";
import { HISTORY_FILE } from "../../../history/format.ts";
import type { HistoryStore } from "../../../history/recorder.ts";
import type { Api } from "../../../kube/client/api.ts";
import { HISTORY_LABEL, historyNameOf, MANAGED_BY_LABEL } from "../../../specs/names.ts";
import { ownerUidOf } from "../cache/object-digest.ts";
import type { Owner } from "./owned-objects.ts";

/**
 * A channel's history, in a ConfigMap that is deleted with the channel. It lacks the channel's label, so the operator
 * neither watches it nor takes it for an object that the spec no longer asks for.
 */
export function historyConfigMap(api: Api, owner: Owner): HistoryStore {
  const { namespace, uid } = owner;
  const name = historyNameOf(owner.name);
  return {
    name: `the ConfigMap ${name}`,
    intervalMs: 60_000,
    async read() {
      const stored = await api.get<V1ConfigMap>({ kind: "ConfigMap", name, namespace });
      if (!stored) return undefined;
      if (stored.metadata?.labels?.[HISTORY_LABEL] !== owner.name)
        throw new Error(
          `ConfigMap ${name} exists and is not this channel's. Delete it, or give the channel another name.`,
        );
      // One from a backup has no owner. One with another owner is a deleted channel's, and is about to go.
      if ((ownerUidOf(stored) ?? uid) === uid) return Buffer.from(stored.binaryData?.[HISTORY_FILE] ?? "", "base64");
      return undefined;
    },
    async write(bytes) {
      const labels = {
        "app.kubernetes.io/name": "halocast",
        [MANAGED_BY_LABEL]: "halocast",
        [HISTORY_LABEL]: owner.name,
      };
      const reference = uid && { apiVersion: CHANNELS.apiVersion, kind: KIND, name: owner.name, uid, controller: true };
      const configMap = {
        kind: "ConfigMap",
        metadata: { name, namespace, labels, ownerReferences: reference ? [reference] : [] },
        binaryData: { [HISTORY_FILE]: bytes.toString("base64") },
      } as const satisfies V1ConfigMap;
      await api.apply(configMap);
    },
  };
}
