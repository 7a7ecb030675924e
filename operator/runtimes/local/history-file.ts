import { mkdir, readFile, rename, writeFile } from "node:fs/promises";
import { dirname, join } from "node:path";
import { HISTORY_FILE } from "../../history/format.ts";
import type { HistoryStore } from "../../history/recorder.ts";
import { historyNameOf } from "../../specs/names.ts";

/** A local channel's history, in a folder beside the manifest that stands in for its ConfigMap. */
export function historyFile(folder: string, channelName: string): HistoryStore {
  const file = join(folder, historyNameOf(channelName), HISTORY_FILE);
  return {
    name: file,
    intervalMs: 5000,
    read: () =>
      readFile(file).catch((error: NodeJS.ErrnoException) => {
        if (error.code === "ENOENT") return undefined;
        throw error;
      }),
    // The rename lets `halocast report` read the file at any time.
    async write(bytes) {
      if (await mkdir(dirname(file), { recursive: true })) await writeFile(join(dirname(file), ".gitignore"), "*\n");
      await writeFile(`${file}.${process.pid}`, bytes);
      await rename(`${file}.${process.pid}`, file);
    },
  };
}
