import { runningMs } from "../../base/running-time.ts";

/** A wait this long is a stall. It is less than `SILENCE_MS`, so the cause is known when the input goes missing. */
export const SLOW_MS = 2000;

/**
 * Records what one download is waiting for, so that the status can name a slow origin long before the download fails.
 * Its sentences hold no running figure, because every change of one is a write to the channel's status.
 */
export class Progress {
  /** The host that was last asked, or "the disk". */
  from = "the disk";
  readonly #startedAtMs = runningMs();
  #wait: { slowMessage: string; sinceMs: number } | undefined;

  get elapsedMs(): number {
    return runningMs() - this.#startedAtMs;
  }

  /** What the download is waiting for, if that wait has become a stall. */
  get stall(): string | undefined {
    const wait = this.#wait;
    return wait && runningMs() - wait.sinceMs >= SLOW_MS ? wait.slowMessage : undefined;
  }

  /** Begins a wait. `slowMessage` is what to say if the wait lasts. */
  beginWait(slowMessage: string): void {
    this.#wait = { slowMessage, sinceMs: runningMs() };
  }

  endWait(): void {
    this.#wait = undefined;
  }

  /** Why `what` is late, once the download has taken longer than it may. */
  lateness(what: string, allowedMs: number): string | undefined {
    if (this.elapsedMs <= allowedMs) return undefined;
    return this.stall ?? `${this.from} is slow: ${what} takes too long to arrive.`;
  }
}
