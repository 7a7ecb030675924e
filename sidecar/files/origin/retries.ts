import { setTimeout as sleep } from "node:timers/promises";
import { backoffMs, jittered, type Backoff } from "../../../common/base/backoff.ts";
import { messageOf } from "../../../common/base/message-of.ts";
import { failedAt, isTransient } from "./origin-file.ts";

/** Waits between the attempts at an origin, and knows what is failing now. */
export class Retries {
  readonly #backoff: Backoff;
  readonly #onRetry: (problem: string) => void;
  /** Each thing that is being read and whose last attempt failed. */
  readonly #failing = new Map<string, { count: number; problem: string }>();

  constructor(backoff: Backoff, onRetry: (problem: string) => void) {
    this.#backoff = backoff;
    this.#onRetry = onRetry;
  }

  /** The failure that has lasted longest. */
  get problem(): string | undefined {
    return this.#failing.values().next().value?.problem;
  }

  /** Waits for the next attempt after a transient failure, and throws any other. */
  async wait(what: string, cause: unknown, signal: AbortSignal): Promise<void> {
    signal.throwIfAborted();
    const error = failedAt(what, cause);
    if (!isTransient(error)) throw error;
    const count = this.#failing.get(what)?.count ?? 0;
    this.#failing.set(what, { count: count + 1, problem: messageOf(error) });
    this.#onRetry(messageOf(error));
    await sleep(jittered(backoffMs(this.#backoff, count), Math.random), undefined, { signal });
  }

  /** Notes that something has got further, or is no longer read. */
  clear(what: string): void {
    this.#failing.delete(what);
  }

  /** Repeats a call until it succeeds, or fails for a lasting reason. */
  async run<Result>(what: string, call: () => Promise<Result>, signal: AbortSignal): Promise<Result> {
    try {
      for (;;) {
        try {
          return await call();
        } catch (error) {
          await this.wait(what, error, signal);
        }
      }
    } finally {
      this.clear(what);
    }
  }
}
