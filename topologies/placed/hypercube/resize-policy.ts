import { backoffMs } from "../../../common/base/backoff.ts";

/**
 * How long a cube must be too large before it shrinks: for its edges (`sparse`), or for the hop limit (`slow`). The
 * second is longer because a crowd or a failure slows the hops for a while, and the limit is slow to rise again.
 */
const SHRINK_AFTER_MS = { sparse: 10_000, slow: 30_000 };
/** For this long after a change of latency, a cube that is too slow shrinks at once. */
const LATENCY_CHANGE_MS = 1000;
/** The wait between shrinking and growing. It doubles for each shrink that follows another within `MEMORY_MS`. */
const PAUSE = { firstMs: 1000, longestMs: 60_000 };
const MEMORY_MS = 120_000;
/**
 * The wait before a dimension that proved too slow is tried again. A small cube has the nearest edges, so its hops say
 * little about a large cube's.
 */
const CEILING_BACKOFF = { firstMs: 60_000, longestMs: 3600_000 };

const NO_CEILING = { dimension: Infinity, untilMs: -Infinity, failures: 0 };

/**
 * Decides when a cube may gain a level or a dimension, or lose a dimension. Each of those gives much of the swarm new
 * parents, so a population that wavers round a boundary must not cross it each time.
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

  /** Records that any dimension over this one has proved too slow. */
  cap(dimension: number, nowMs: number): void {
    const { failures } = this.#ceiling;
    this.#ceiling = { dimension, untilMs: nowMs + backoffMs(CEILING_BACKOFF, failures), failures: failures + 1 };
  }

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

  /** Records why the cube is too large, if it is, and returns whether to shrink it now. */
  review(reason: keyof typeof SHRINK_AFTER_MS | undefined, nowMs: number): boolean {
    this.#oversizedSinceMs = reason && (this.#oversizedSinceMs ?? nowMs);
    if (reason === "slow" && nowMs - this.#latencyChangedAtMs <= LATENCY_CHANGE_MS) return true;
    return reason !== undefined && nowMs - (this.#oversizedSinceMs ?? nowMs) >= SHRINK_AFTER_MS[reason];
  }
}
