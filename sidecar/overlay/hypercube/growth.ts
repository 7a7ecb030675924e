import { backoffMs } from "../backoff.ts";

const SHRINK_AFTER_MS = 10_000;
const PAUSE = { firstMs: 1000, longestMs: 60_000 };
const MEMORY_MS = 120_000;

/**
 * When a cube may gain a level or a dimension, or lose a dimension. Each gives much of the swarm new parents, so a
 * population that wavers round a boundary must not cross it each time.
 */
export class Growth {
  #shrankAtMs = -Infinity;
  #shrinkings = 0;
  #oversizedSinceMs: number | undefined;

  mayGrow(nowMs: number): boolean {
    return nowMs - this.#shrankAtMs >= backoffMs(PAUSE, this.#shrinkings);
  }

  shrank(nowMs: number): void {
    this.#shrinkings = nowMs - this.#shrankAtMs > MEMORY_MS ? 0 : this.#shrinkings + 1;
    this.#shrankAtMs = nowMs;
    this.#oversizedSinceMs = undefined;
  }

  mayShrink(isOversized: boolean, nowMs: number): boolean {
    this.#oversizedSinceMs = isOversized ? (this.#oversizedSinceMs ?? nowMs) : undefined;
    return nowMs - (this.#oversizedSinceMs ?? nowMs) >= SHRINK_AFTER_MS;
  }
}
