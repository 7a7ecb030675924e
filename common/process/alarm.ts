import { setTimeout as sleep } from "node:timers/promises";

/** Milliseconds since 1970 as of the process's start, and monotonic from there. */
export function now(): number {
  return performance.timeOrigin + performance.now();
}

/** Resolves with true after that time, or with false as soon as the signal aborts. */
export function pause(ms: number, signal: AbortSignal | undefined): Promise<boolean> {
  return sleep(ms, true, { signal }).catch(() => false);
}

/** Runs a pure core's `advance`: soon after events, and at the time that it asks for. */
export class Alarm {
  readonly #ring: () => void;
  #immediate: NodeJS.Immediate | undefined;
  #timer: NodeJS.Timeout | undefined;
  #atMs = Infinity;
  #stopped = false;

  constructor(ring: () => void) {
    this.#ring = ring;
  }

  /** Rings once after all I/O that is ready has been read, so that a core never judges a block that is in a socket. */
  soon(): void {
    if (this.#stopped) return;
    this.#immediate ??= setImmediate(() => {
      this.#immediate = undefined;
      this.#ring();
    });
  }

  /** Rings no later than this. Ringing early is harmless, and cheaper than moving the timer for every block. */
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
