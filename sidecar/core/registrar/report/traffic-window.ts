import type { Traffic } from "../../../../proto/generated/halocast/v1/report.ts";
import type { Counters } from "../../../../proto/generated/halocast/v1/session.ts";
import { addCounters, emptyCounters } from "../../protocol/counters.ts";

export const TRAFFIC_WINDOW_SECONDS = 15;

/** Sums the members' counters over the last seconds, and since the start. */
export class TrafficWindow {
  readonly #seconds = new Map<number, Counters>();
  readonly #totals: Counters;
  readonly #startedAtMs: number;

  constructor(nowMs: number, totals = emptyCounters()) {
    this.#totals = { ...totals };
    this.#startedAtMs = nowMs;
  }

  get totals(): Counters {
    return { ...this.#totals };
  }

  add(counters: Counters, nowMs: number): void {
    addCounters(this.#totals, counters);
    const second = Math.floor(nowMs / 1000);
    const sum = this.#seconds.get(second);
    if (sum) return addCounters(sum, counters);
    this.#seconds.set(second, { ...counters });
    for (const old of this.#seconds.keys()) if (old <= second - TRAFFIC_WINDOW_SECONDS) this.#seconds.delete(old);
  }

  recent(nowMs: number): Traffic {
    const first = Math.floor(nowMs / 1000) - TRAFFIC_WINDOW_SECONDS + 1;
    const sum = emptyCounters();
    for (const [second, counters] of this.#seconds) if (second >= first) addCounters(sum, counters);
    return { ...sum, windowMs: nowMs - Math.max(this.#startedAtMs, first * 1000) };
  }
}
