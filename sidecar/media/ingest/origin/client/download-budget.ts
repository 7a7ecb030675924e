import { setTimeout as sleep } from "node:timers/promises";
import type { Progress } from "./progress.ts";

const MIB = 2 ** 20;
/** Any download may read this much, so that playlists and keys never wait for segments. */
const FREE_BYTES = MIB;
/** When the downloads in progress hold this much, only the oldest goes on. */
const SHARED_BYTES = 64 * MIB;
/** When the segments that wait to be sent hold this much, no download goes on. */
const QUEUED_BYTES = 384 * MIB;
const CHECK_MS = 20;
const SLOW_MESSAGE = "the origin's segments are too large to download side by side. Take fewer renditions.";

/**
 * Bounds the memory that one input's downloads hold together. A download that is over the budget is no longer read,
 * and TCP holds the origin back. The oldest never waits for the others, so they cannot all wait for each other.
 */
export class DownloadBudget {
  readonly #queuedBytes: () => number;
  /** The downloads in progress, the oldest first. */
  readonly #downloads = new Set<{ bytes: number }>();

  constructor(queuedBytes: () => number = () => 0) {
    this.#queuedBytes = queuedBytes;
  }

  /** Passes a body on within the budget. Its bytes count until it ends, because its reader keeps them all. */
  async *meter(body: AsyncIterable<Buffer>, signal: AbortSignal, progress: Progress): AsyncGenerator<Buffer> {
    const download = { bytes: 0 };
    this.#downloads.add(download);
    try {
      for await (const chunk of body) {
        download.bytes += chunk.length;
        yield chunk;
        if (this.#mayRead(download)) continue;
        progress.beginWait(SLOW_MESSAGE);
        while (!this.#mayRead(download)) await sleep(CHECK_MS, undefined, { signal });
      }
    } finally {
      this.#downloads.delete(download);
    }
  }

  #mayRead(download: { bytes: number }): boolean {
    if (download.bytes < FREE_BYTES) return true;
    if (this.#queuedBytes() >= QUEUED_BYTES) return false;
    const all = [...this.#downloads];
    return download === all[0] || all.reduce((sum, { bytes }) => sum + bytes, 0) < SHARED_BYTES;
  }
}
