/** After a stall of the input, only this much is made up in a burst. */
export const CATCH_UP_MS = 500;

/** A longer backlog is made up this much faster than it plays, which is within the uplinks' headroom. */
export const CATCH_UP_SPEED = 1.02;
/** Input is never played faster than this, whatever its timestamps or durations claim. */
export const MAX_BITRATE_BPS = 250e6;

/** The longest burst after a stall of this process. The swarm needs the rest of the latency to pass the burst on. */
export function burstLimitMs(latencyMs: number): number {
  return Math.max(CATCH_UP_MS, latencyMs / 4);
}

/** Tells how long this process has been kept from running, in all. */
export type StalledMs = () => number;

/**
 * Says how much of a paced input's backlog may be released at once. The backlog that a stall of this process has left
 * was on time at the origin, so viewers get it as they would from an encoder that pushes.
 */
export class CatchUp {
  readonly stalledMs: StalledMs;
  readonly #latencyMs: () => number;
  #seenMs: number;
  #recent = { stallMs: 0, atMs: 0 };

  constructor(stalledMs: StalledMs = () => 0, latencyMs: () => number = () => 0) {
    this.stalledMs = stalledMs;
    this.#latencyMs = latencyMs;
    this.#seenMs = stalledMs();
  }

  limitMs(nowMs: number): number {
    return CATCH_UP_MS + this.recentStallMs(nowMs);
  }

  /** The part of the limit that is owed to stalls. It runs out as time passes, so that no later delay can use it. */
  recentStallMs(nowMs: number): number {
    const newMs = this.stalledMs() - this.#seenMs;
    const leftMs = Math.max(0, this.#recent.stallMs - (nowMs - this.#recent.atMs - newMs));
    const mostMs = burstLimitMs(this.#latencyMs()) - CATCH_UP_MS;
    this.#seenMs += newMs;
    this.#recent = { stallMs: Math.min(mostMs, leftMs + newMs), atMs: nowMs };
    return this.#recent.stallMs;
  }
}
