import { mkdirSync, mkdtempSync, writeFileSync } from "node:fs";
import { rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { SPOOL_FOLDER } from "../../specs/distribution/pod-templates.ts";
import type { DesiredObject } from "../../specs/objects.ts";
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

  /** The variables that name a place in such a volume, or in one of these Secrets, each changed to lead to its folder. */
  environmentOf(pod: LocalPodSpec, objects: readonly DesiredObject[] = []): Record<string, string> {
    const { name, container, storagePath } = pod;
    const secrets = this.#mountSecrets(pod, objects);
    const variables = (container.env ?? []).flatMap(({ name: variable, value = "" }) => {
      const mounts = [REWIND_FOLDER, STORAGE_FOLDER, SPOOL_FOLDER, ...secrets.keys()];
      const mount = mounts.find((path) => `${value}/`.startsWith(`${path}/`));
      if (!mount) return [];
      const folder = secrets.get(mount) ?? join(this.#parent(storagePath), name);
      return [[variable, join(folder, value.slice(mount.length))] as const];
    });
    return Object.fromEntries(variables);
  }

  /** Removes the temporary folder of a pod that has gone, or without a name all of them. */
  async remove(name = ""): Promise<void> {
    if (this.#temporary) await rm(join(this.#temporary, name), { recursive: true, force: true }).catch(() => undefined);
  }

  /** Writes the operator's Secrets that a pod mounts, for this user alone. Returns their folders by the mounts' paths. */
  #mountSecrets(
    { name, container, secretVolumes }: LocalPodSpec,
    objects: readonly DesiredObject[],
  ): Map<string, string> {
    const folders = new Map<string, string>();
    for (const { name: volume, mountPath } of container.volumeMounts ?? []) {
      const secret = objects.find(
        ({ kind, metadata }) => kind === "Secret" && metadata?.name === secretVolumes?.[volume],
      );
      if (secret?.kind !== "Secret") continue;
      const folder = join(this.#parent(undefined), `${name}.${volume}`);
      mkdirSync(folder, { recursive: true });
      for (const [key, value] of Object.entries(secret.data ?? {}))
        writeFileSync(join(folder, key), Buffer.from(value, "base64"), { mode: 0o600 });
      folders.set(mountPath, folder);
    }
    return folders;
  }

  #parent(storagePath: string | undefined): string {
    if (storagePath !== undefined) return resolve(this.#manifestFolder, storagePath);
    return (this.#temporary ??= mkdtempSync(join(tmpdir(), "halocast-rewind-")));
  }
}
