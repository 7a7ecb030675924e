import { backoffMs } from "../../../common/base/backoff.ts";

/** A crowd or a failure slows the hops for a while, and the hop limit takes its time to rise again. */
const SHRINK_AFTER_MS = { empty: 10_000, slow: 30_000 };
/** A new latency takes effect at once, and this is long enough to be noticed. */
const LATENCY_CHANGE_MS = 1000;
const PAUSE = { firstMs: 1000, longestMs: 60_000 };
const MEMORY_MS = 120_000;
/** A small cube has the nearest edges, so its hops say little of a large one's. */
const CEILING_BACKOFF = { firstMs: 60_000, longestMs: 3600_000 };

const NO_CEILING = { dimension: Infinity, untilMs: -Infinity, failures: 0 };

/**
 * When a cube may gain a level or a dimension, or lose a dimension. Each gives much of the swarm new parents, so a
 * population that wavers round a boundary must not cross it each time.
 */
export class ResizePolicy {
  #shrankAtMs = -Infinity;
  #recentShrinks = 0;
  #oversizedSinceMs: number | undefined;
  #latencyChangedAtMs = -Infinity;
  #ceiling = NO_CEILING;

  /** The greatest dimension to try now. */
  ceiling(nowMs: number): number {
    return nowMs < this.#ceiling.untilMs ? this.#ceiling.dimension : Infinity;
  }

  /** Any dimension over this one has proved too slow. */
  cap(dimension: number, nowMs: number): void {
    const { failures } = this.#ceiling;
    this.#ceiling = { dimension, untilMs: nowMs + backoffMs(CEILING_BACKOFF, failures), failures: failures + 1 };
  }

  /** The latency has been changed. */
  latencyChanged(nowMs: number): void {
    this.#ceiling = NO_CEILING;
    this.#latencyChangedAtMs = nowMs;
  }

  mayGrow(nowMs: number): boolean {
    return nowMs - this.#shrankAtMs >= backoffMs(PAUSE, this.#recentShrinks);
  }

  shrank(nowMs: number): void {
    this.#recentShrinks = nowMs - this.#shrankAtMs > MEMORY_MS ? 0 : this.#recentShrinks + 1;
    this.#shrankAtMs = nowMs;
    this.#oversizedSinceMs = undefined;
  }

  /** Takes the reason for which the cube is too large, if it is. */
  mayShrink(reason: keyof typeof SHRINK_AFTER_MS | undefined, nowMs: number): boolean {
    this.#oversizedSinceMs = reason && (this.#oversizedSinceMs ?? nowMs);
    if (reason === "slow" && nowMs - this.#latencyChangedAtMs <= LATENCY_CHANGE_MS) return true;
    return reason !== undefined && nowMs - (this.#oversizedSinceMs ?? nowMs) >= SHRINK_AFTER_MS[reason];
  }
}
