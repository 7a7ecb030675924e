import { mkdtempSync } from "node:fs";
import { rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { REWIND_FOLDER, REWIND_FOLDER_VARIABLE } from "../../specs/rewind-volume.ts";
import type { LocalPodSpec } from "./workloads.ts";

/** Stands in for the pods' rewind volumes, with a temporary folder for each. It outlasts a restart of the pod's process. */
export class RewindFolders {
  #root: string | undefined;

  /** The variable that leads a pod to its folder. There is none if the pod has no volume, or the user names a folder. */
  environmentOf({ name, container }: LocalPodSpec): Record<string, string> {
    if (!container.env?.some((one) => one.name === REWIND_FOLDER_VARIABLE && one.value === REWIND_FOLDER)) return {};
    this.#root ??= mkdtempSync(join(tmpdir(), "halocast-rewind-"));
    return { [REWIND_FOLDER_VARIABLE]: join(this.#root, name) };
  }

  /** Removes the folder of a pod that has gone, or without a name all of them. */
  async remove(name = ""): Promise<void> {
    if (this.#root) await rm(join(this.#root, name), { recursive: true, force: true }).catch(() => undefined);
  }
}
