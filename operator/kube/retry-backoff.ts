import type { Logger } from "pino";
import { BackoffTable } from "../../common/base/backoff-table.ts";
import { messageOf } from "../../common/base/message-of.ts";
import { ApiError } from "./client/api-error.ts";

const RETRY = { firstMs: 1000, longestMs: 30_000, memoryMs: Infinity };
/** The failures in a row that count as passing. An API server that restarts fails a write or two. */
const PASSING_FAILURES = 3;

/** Retries failed writes, each with a backoff of its own, so that one failing write holds up no other. */
export class RetryBackoff {
  readonly #log: Logger;
  readonly #backoffs = new BackoffTable(RETRY);
  /** Invariant: it has the same keys as `#backoffs`. */
  readonly #failed = new Map<string, { version: string; error: unknown }>();

  constructor(log: Logger) {
    this.#log = log;
  }

  /** Writes unless the key is backing off, and resolves with whether it has written. A new `version` does not wait. */
  async try(key: string, version: string, write: () => Promise<void>): Promise<boolean> {
    const last = this.#failed.get(key);
    const isRetry = last?.version === version;
    if (isRetry && this.#backoffs.isWaiting(key, performance.now())) return false;
    try {
      await write();
      this.forget(key);
      return true;
    } catch (error) {
      if (!isRetry) this.#backoffs.forget(key);
      this.#backoffs.fail(key, performance.now());
      this.#failed.set(key, { version, error });
      if (!isRetry || messageOf(last.error) !== messageOf(error)) this.#log.warn(messageOf(error));
      return false;
    }
  }

  /** The key's error, if it is one that will not pass by itself. */
  lastingError(key: string): unknown {
    const error = this.#failed.get(key)?.error;
    const mayPass = error instanceof ApiError && !error.isRefusal;
    return mayPass && this.#backoffs.failures(key, performance.now()) <= PASSING_FAILURES ? undefined : error;
  }

  /** The message of the first lasting error. */
  get problem(): string | undefined {
    const error = [...this.#failed.keys()].map((key) => this.lastingError(key)).find(Boolean);
    return error === undefined ? undefined : messageOf(error);
  }

  forget(key: string): void {
    this.#failed.delete(key);
    this.#backoffs.forget(key);
  }

  keepOnly(isWanted: (key: string) => boolean): void {
    for (const key of this.#failed.keys()) if (!isWanted(key)) this.forget(key);
  }
}
