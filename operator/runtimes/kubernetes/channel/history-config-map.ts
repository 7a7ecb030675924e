import { HISTORY_FILE } from "../../../history/format.ts";
import type { DocumentStore } from "../../../storage/stores.ts";
import type { Api } from "../../../kube/client/api.ts";
import { HISTORY_LABEL, historyNameOf } from "../../../specs/names.ts";
import { documentConfigMap } from "./config-map-stores.ts";
import type { Owner } from "./owned-objects.ts";

/** A channel's history, in a ConfigMap that is deleted with the channel. */
export function historyConfigMap(api: Api, owner: Owner): DocumentStore {
  return documentConfigMap(api, { owner, name: historyNameOf(owner.name), label: HISTORY_LABEL }, HISTORY_FILE);
}
