import { setTimeout as sleep } from "node:timers/promises";

/** Milliseconds since 1970 as of the process's start, and monotonic from there. */
export function now(): number {
  return performance.timeOrigin + performance.now();
}

/** Resolves with true after that time, or with false as soon as the signal aborts. */
export function pause(ms: number, signal: AbortSignal | undefined): Promise<boolean> {
  return sleep(ms, true, { signal }).catch(() => false);
}

/** Schedules calls to a pure state machine's `advance`: soon after events, and at the time that it asks for. */
export class Alarm {
  readonly #ring: () => void;
  #immediate: NodeJS.Immediate | undefined;
  #timer: NodeJS.Timeout | undefined;
  #atMs = Infinity;
  #stopped = false;

  constructor(ring: () => void) {
    this.#ring = ring;
  }

  /**
   * Fires once after all ready I/O has been read, so that a block that waits in a socket is never taken for missing.
   */
  soon(): void {
    if (this.#stopped) return;
    this.#immediate ??= setImmediate(() => {
      this.#immediate = undefined;
      this.#ring();
    });
  }

  /** Fires no later than this time. Firing early is harmless, and cheaper than moving the timer for every block. */
  by(atMs: number): void {
    if (this.#stopped || atMs >= this.#atMs) return;
    clearTimeout(this.#timer);
    this.#atMs = atMs;
    this.#timer = setTimeout(
      () => {
        this.#atMs = Infinity;
        this.soon();
      },
      Math.max(1, Math.ceil(atMs - now())),
    );
  }

  stop(): void {
    this.#stopped = true;
    clearTimeout(this.#timer);
    clearImmediate(this.#immediate);
  }
}
