import { backoffMs } from "../../common/base/backoff.ts";
import { messageOf } from "../../common/base/message-of.ts";
import { ApiError } from "./client/api-error.ts";

const RETRY = { firstMs: 1000, longestMs: 30_000 };
/** An API server that restarts fails a write or two, and that is no fault of the channel. */
const PASSING_FAILURES = 3;

interface FailedWrite {
  readonly attempt: string;
  readonly failures: number;
  readonly retryAtMs: number;
  readonly error: unknown;
}

/** Writes that have failed. Each backs off alone, so the rest of its channel goes on. */
export class RetryBackoff {
  readonly #onNew: (message: string) => void;
  readonly #byKey = new Map<string, FailedWrite>();

  constructor(onNew: (message: string) => void) {
    this.#onNew = onNew;
  }

  /** Resolves with whether the write is done. An `attempt` other than the one that failed is tried at once. */
  async try(key: string, attempt: string, write: () => Promise<void>): Promise<boolean> {
    const known = this.#byKey.get(key);
    const last = known?.attempt === attempt ? known : undefined;
    if (last && performance.now() < last.retryAtMs) return false;
    try {
      await write();
      this.#byKey.delete(key);
      return true;
    } catch (error) {
      const failures = last?.failures ?? 0;
      const retryAtMs = performance.now() + backoffMs(RETRY, failures);
      this.#byKey.set(key, { attempt, failures: failures + 1, retryAtMs, error });
      if (!last || messageOf(last.error) !== messageOf(error)) this.#onNew(messageOf(error));
      return false;
    }
  }

  /** The errors that will not pass by themselves, by key. */
  get lasting(): Map<string, unknown> {
    const isLasting = ({ error, failures }: FailedWrite): boolean =>
      !(error instanceof ApiError) || error.isRefusal || failures > PASSING_FAILURES;
    return new Map([...this.#byKey].flatMap(([key, failure]) => (isLasting(failure) ? [[key, failure.error]] : [])));
  }

  /** The first of those, in words. */
  get problem(): string | undefined {
    const [error] = this.lasting.values();
    return error === undefined ? undefined : messageOf(error);
  }

  keepOnly(isWanted: (key: string) => boolean): void {
    for (const key of this.#byKey.keys()) if (!isWanted(key)) this.#byKey.delete(key);
  }
}
