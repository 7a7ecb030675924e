import { backoffMs } from "../backoff.ts";

const SHRINK_AFTER_MS = 10_000;
const PAUSE = { firstMs: 1000, longestMs: 60_000 };
const MEMORY_MS = 120_000;
/** A small cube has the nearest edges, so its hops say little of a large one's. */
const RETRIAL = { firstMs: 60_000, longestMs: 3600_000 };

const NO_CEILING = { dimension: Infinity, untilMs: -Infinity, failures: 0 };

/**
 * When a cube may gain a level or a dimension, or lose a dimension. Each gives much of the swarm new parents, so a
 * population that wavers round a boundary must not cross it each time.
 */
export class Growth {
  #shrankAtMs = -Infinity;
  #shrinkings = 0;
  #oversizedSinceMs: number | undefined;
  #ceiling = NO_CEILING;

  /** The greatest dimension to try now. */
  ceiling(nowMs: number): number {
    return nowMs < this.#ceiling.untilMs ? this.#ceiling.dimension : Infinity;
  }

  /** Any dimension over this one has proved too slow. */
  cap(dimension: number, nowMs: number): void {
    const { failures } = this.#ceiling;
    this.#ceiling = { dimension, untilMs: nowMs + backoffMs(RETRIAL, failures), failures: failures + 1 };
  }

  uncap(): void {
    this.#ceiling = NO_CEILING;
  }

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
