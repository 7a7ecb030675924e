import { join } from "node:path";
import { HISTORY_FILE } from "../../history/format.ts";
import type { DocumentStore } from "../../storage/stores.ts";
import { historyNameOf } from "../../specs/names.ts";
import { documentFile } from "./folder-stores.ts";

/** A local channel's history, in a folder beside the manifest that stands in for its ConfigMap. */
export function historyFile(folder: string, channelName: string): DocumentStore {
  return documentFile(join(folder, historyNameOf(channelName), HISTORY_FILE));
}
