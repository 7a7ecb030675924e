import type { Logger } from "pino";
import { backoffMs } from "../../common/base/backoff.ts";
import { messageOf } from "../../common/base/message-of.ts";
import { ApiError } from "./client/api-error.ts";

const RETRY = { firstMs: 1000, longestMs: 30_000 };
/** The failures in a row that count as transient. An API server that restarts fails a write or two. */
const TRANSIENT_FAILURES = 3;

/** A run of failures of one version of a write. */
interface Failures {
  readonly version: string;
  readonly count: number;
  readonly lastError: unknown;
  readonly retryAtMs: number;
}

/** Retries failed writes, each with a backoff of its own, so that one failing write holds up no other. */
export class RetryBackoff {
  readonly #log: Logger;
  readonly #failures = new Map<string, Failures>();

  constructor(log: Logger) {
    this.#log = log;
  }

  /** Writes unless the key is backing off, and resolves with whether it has written. A new `version` does not wait. */
  async try(key: string, version: string, write: () => Promise<void>): Promise<boolean> {
    const last = this.#failures.get(key);
    const isRetry = last?.version === version;
    if (isRetry && performance.now() < last.retryAtMs) return false;
    try {
      await write();
      this.forget(key);
      return true;
    } catch (error) {
      const earlier = isRetry ? last.count : 0;
      const retryAtMs = performance.now() + backoffMs(RETRY, earlier);
      this.#failures.set(key, { version, count: earlier + 1, lastError: error, retryAtMs });
      if (!isRetry || messageOf(last.lastError) !== messageOf(error)) this.#log.warn(messageOf(error));
      return false;
    }
  }

  /** The key's error, unless it may be transient. */
  lastingError(key: string): unknown {
    const { lastError, count = 0 } = this.#failures.get(key) ?? {};
    const isTransient = lastError instanceof ApiError && !lastError.isRefusal && count <= TRANSIENT_FAILURES;
    return isTransient ? undefined : lastError;
  }

  /** The message of the first lasting error. */
  get problem(): string | undefined {
    const error = [...this.#failures.keys()].map((key) => this.lastingError(key)).find(Boolean);
    return error === undefined ? undefined : messageOf(error);
  }

  forget(key: string): void {
    this.#failures.delete(key);
  }

  keepOnly(isWanted: (key: string) => boolean): void {
    for (const key of this.#failures.keys()) if (!isWanted(key)) this.forget(key);
  }
}
