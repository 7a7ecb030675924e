import { mkdtempSync } from "node:fs";
import { rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { STORAGE_FOLDER } from "../../specs/storage-volume.ts";
import { REWIND_FOLDER } from "../../specs/rewind-volume.ts";
import type { LocalPodSpec } from "./workloads.ts";

/**
 * Stands in for the volumes that pods write to, with a folder for each pod. It outlasts a restart of the pod's process.
 * It is temporary, unless a pool names its storage.
 */
export class PodFolders {
  readonly #manifestFolder: string;
  #temporary: string | undefined;

  constructor(manifestFolder: string) {
    this.#manifestFolder = manifestFolder;
  }

  /** The variables that name a place in such a volume, each changed to lead into the pod's folder. */
  environmentOf({ name, container, storagePath }: LocalPodSpec): Record<string, string> {
    const variables = (container.env ?? []).flatMap(({ name: variable, value = "" }) => {
      const mount = [REWIND_FOLDER, STORAGE_FOLDER].find((path) => `${value}/`.startsWith(`${path}/`));
      return mount ? [[variable, join(this.#parent(storagePath), name, value.slice(mount.length))] as const] : [];
    });
    return Object.fromEntries(variables);
  }

  /** Removes the temporary folder of a pod that has gone, or without a name all of them. */
  async remove(name = ""): Promise<void> {
    if (this.#temporary) await rm(join(this.#temporary, name), { recursive: true, force: true }).catch(() => undefined);
  }

  #parent(storagePath: string | undefined): string {
    if (storagePath !== undefined) return resolve(this.#manifestFolder, storagePath);
    return (this.#temporary ??= mkdtempSync(join(tmpdir(), "halocast-rewind-")));
  }
}
