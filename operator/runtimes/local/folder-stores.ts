// A local channel's or pool's lasting state, in folders beside the manifest that stand in for its ConfigMaps.
import { mkdir, readdir, readFile, rename, rm, writeFile } from "node:fs/promises";
import { basename, dirname, join } from "node:path";
import { ROSTER_FILE } from "../../roster/format.ts";
import { rosterNamesOf } from "../../specs/names.ts";
import type { DocumentStore, RecordStore, RosterStores } from "../../storage/stores.ts";

export function rosterFolders(folder: string, ownerName: string): RosterStores {
  const { roster, forgotten, invitations } = rosterNamesOf(ownerName);
  return {
    roster: documentFile(join(folder, roster, ROSTER_FILE)),
    refreshMs: 10_000,
    forgotten: recordFolder(join(folder, forgotten)),
    invitations: recordFolder(join(folder, invitations)),
  };
}

export function documentFile(file: string): DocumentStore {
  return {
    name: file,
    intervalMs: 5000,
    read: () => unlessMissing(readFile(file)),
    write: (bytes) => replace(file, bytes),
  };
}

function recordFolder(folder: string): RecordStore {
  return {
    name: folder,
    async read() {
      const records: Record<string, string> = {};
      for (const key of (await unlessMissing(readdir(folder))) ?? []) {
        const text = /^[\w-]+$/.test(key) ? await unlessMissing(readFile(join(folder, key), "utf8")) : undefined;
        if (text !== undefined) records[key] = text;
      }
      return records;
    },
    async change(records) {
      for (const [key, text] of Object.entries(records))
        await (text === null ? rm(join(folder, key), { force: true }) : replace(join(folder, key), text));
    },
  };
}

/** Writes a file by a rename, so that another command can read it at any time. */
async function replace(file: string, contents: Buffer | string): Promise<void> {
  const folder = dirname(file);
  if (await mkdir(folder, { recursive: true })) await writeFile(join(folder, ".gitignore"), "*\n");
  const draft = join(folder, `.${basename(file)}.${process.pid}`);
  await writeFile(draft, contents);
  await rename(draft, file);
}

function unlessMissing<Result>(reading: Promise<Result>): Promise<Result | undefined> {
  return reading.catch((error: NodeJS.ErrnoException) => {
    if (error.code === "ENOENT") return undefined;
    throw error;
  });
}
