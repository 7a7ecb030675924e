import { setTimeout as sleep } from "node:timers/promises";
import { backoffMs, type Backoff } from "../../../common/base/backoff.ts";
import { messageOf } from "../../../common/base/message-of.ts";
import { Semaphore } from "../../../common/base/semaphore.ts";
import { MAX_TOTAL_BYTES } from "../../../common/model/file-limits.ts";
import { quotedPath } from "../../../common/model/file-paths.ts";
import { InputError } from "../../../common/source-url/input-error.ts";
import { TOO_LARGE } from "../manifest/manifest.ts";
import { failedAt, isTransient, type OriginFile } from "./origin-file.ts";

const AT_ONCE = 16;

/**
 * Asks for the sizes that no listing has given, while the first file is read. The operator needs their sum to judge a
 * deadline, and a file that is missing shows now, and not after all before it have been read.
 */
export class SizeSurvey {
  readonly files: readonly OriginFile[];
  readonly #requests = new Semaphore(AT_ONCE);
  readonly #refused = new Map<OriginFile, string>();

  constructor(files: readonly OriginFile[]) {
    this.files = files;
  }

  get totalBytes(): number | undefined {
    return this.files.every(({ size }) => size !== undefined) ? this.#knownBytes : undefined;
  }

  /** Why some file that has not been reached yet cannot be read. */
  get failure(): string | undefined {
    return [...this.#refused].find(([{ size }]) => size === undefined)?.[1];
  }

  /** Throws if the files are known to be too large. The first file is not asked, since its read tells its size. */
  start(backoff: Backoff, signal: AbortSignal): void {
    if (this.#knownBytes > MAX_TOTAL_BYTES) throw new InputError(TOO_LARGE);
    void this.#askAll(backoff, signal);
  }

  get #knownBytes(): number {
    return this.files.reduce((sum, { size = 0 }) => sum + size, 0);
  }

  /** Begins each question only when a request is free, since a waiting one for every file would take memory. */
  async #askAll(backoff: Backoff, signal: AbortSignal): Promise<void> {
    for (const file of this.files.slice(1)) {
      if (signal.aborted) return;
      if (file.size !== undefined) continue;
      void this.#ask(file, backoff, signal);
      await this.#requests.run(() => Promise.resolve());
    }
  }

  async #ask(file: OriginFile, backoff: Backoff, signal: AbortSignal): Promise<void> {
    const describe = async (): Promise<void> => {
      if (file.size !== undefined || signal.aborted) return;
      const { size } = await file.describe(signal);
      file.size ??= size;
    };
    for (let failures = 0; !signal.aborted; failures++) {
      try {
        await this.#requests.run(describe);
        return void this.#refused.delete(file);
      } catch (error) {
        const isLasting = error instanceof InputError && !isTransient(error);
        if (isLasting) this.#refused.set(file, messageOf(failedAt(quotedPath(file.path), error)));
        await sleep(backoffMs(backoff, failures), undefined, { signal }).catch(() => undefined);
      }
    }
  }
}
