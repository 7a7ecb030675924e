import { PLAYOUT_WINDOW_SECONDS } from "../../protocol/playout-reporter.ts";

export interface PlayoutSums {
  playingMs: number;
  stalledMs: number;
}

/** The oldest whole second of the window that ends now. */
export function firstSecond(nowMs: number): number {
  return Math.floor(nowMs / 1000) - PLAYOUT_WINDOW_SECONDS + 1;
}

/**
 * One edge's playing and stalled time in each second of the window. No second holds more time than has passed in it, so
 * an edge that repeats or overstates its time weighs no more than another. Where reports overlap, the stall is kept.
 */
export class PlayoutHistory {
  /** Oldest first, beginning with the second `#first`. */
  #seconds: PlayoutSums[] = [];
  #first = 0;

  /** Enters a span in the seconds in which it lay. An edge that rejoins reports its whole outage, most of which is past. */
  enter(fromMs: number, untilMs: number, stalledShare: number, nowMs: number): void {
    const first = firstSecond(nowMs);
    this.#seconds.splice(0, first - this.#first);
    this.#first = first;
    while (this.#seconds.length < PLAYOUT_WINDOW_SECONDS) this.#seconds.push({ playingMs: 0, stalledMs: 0 });
    for (const [index, second] of this.#seconds.entries()) {
      const startMs = (first + index) * 1000;
      const overlapMs = Math.min(untilMs, startMs + 1000) - Math.max(fromMs, startMs);
      if (overlapMs <= 0) continue;
      const roomMs = Math.min(1000, nowMs - startMs);
      second.stalledMs = Math.min(roomMs, second.stalledMs + overlapMs * stalledShare);
      second.playingMs = Math.min(roomMs - second.stalledMs, second.playingMs + overlapMs * (1 - stalledShare));
    }
  }

  /** The sums over the window, with its last `silentMs`, of which the edge has said nothing, taken as stalled. */
  sums(silentMs: number, nowMs: number): PlayoutSums {
    const first = firstSecond(nowMs);
    const sums = { playingMs: 0, stalledMs: Math.min(silentMs, nowMs - first * 1000) };
    for (const { playingMs, stalledMs } of this.#seconds.slice(Math.max(0, first - this.#first))) {
      sums.playingMs += playingMs;
      sums.stalledMs += stalledMs;
    }
    return sums;
  }
}
