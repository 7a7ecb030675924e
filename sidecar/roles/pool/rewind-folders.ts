import { readdir, rm } from "node:fs/promises";
import { join } from "node:path";
import type { CarriedChannel } from "../../../proto/generated/halocast/v1/pool.ts";
import type { Pod, PodOptions } from "../pod.ts";

/** Gives each channel of a pool's edge a folder for its rewind, and removes those of channels that have gone. */
export class RewindFolders {
  readonly #pod: Pod;
  readonly #parent: string | undefined;
  readonly #rewinding: () => number;
  readonly #filesBytes: () => number;

  /** `rewinding` counts the channels that have a rewind. They get equal parts of what the edge's files leave. */
  constructor(pod: Pod, rewinding: () => number, filesBytes: () => number) {
    const { rewindFolder, pool = "" } = pod.options;
    this.#pod = pod;
    this.#parent = rewindFolder === undefined ? undefined : join(rewindFolder, `${pool}-channels`);
    this.#rewinding = rewinding;
    this.#filesBytes = filesBytes;
  }

  of(channel: CarriedChannel): Pick<PodOptions, "rewindFolder" | "rewindShare"> {
    const { rewindSize = 1, filesSize = Infinity } = this.#pod.options;
    const leftShare = (): number => Math.min(1, Math.max(0, filesSize - this.#filesBytes()) / rewindSize);
    return {
      rewindFolder: this.#parent && join(this.#parent, folderOf(channel)),
      rewindShare: () => leftShare() / Math.max(1, this.#rewinding()),
    };
  }

  /** `channels` is read when the folders have been listed, so a channel that comes meanwhile keeps its own. */
  async keepOnly(channels: () => CarriedChannel[]): Promise<void> {
    const parent = this.#parent;
    if (parent === undefined) return;
    for (const name of await readdir(parent).catch(() => [])) {
      if (channels().some((channel) => folderOf(channel) === name)) continue;
      await rm(join(parent, name), { recursive: true, force: true, maxRetries: 3 }).catch((err: unknown) =>
        this.#pod.log.warn({ err }, "cannot remove the rewind of a channel that has gone"),
      );
    }
  }
}

function folderOf({ name, uid }: CarriedChannel): string {
  return `${name}.${uid}`;
}
