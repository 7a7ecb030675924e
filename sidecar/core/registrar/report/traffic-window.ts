import type { Traffic } from "../../../../proto/generated/halocast/v1/report.ts";
import type { Tally } from "../../../../proto/generated/halocast/v1/session.ts";
import { addTally, emptyTally } from "../../protocol/counters.ts";

const WINDOW_SECONDS = 15;

/** The sum of all edges' counts over the last seconds, and since the start. */
export class TrafficWindow {
  readonly #seconds = new Map<number, Tally>();
  readonly #totals = emptyTally();
  readonly #startedAtMs: number;

  constructor(nowMs: number) {
    this.#startedAtMs = nowMs;
  }

  get totals(): Tally {
    return { ...this.#totals };
  }

  add(tally: Tally, nowMs: number): void {
    addTally(this.#totals, tally);
    const second = Math.floor(nowMs / 1000);
    const sum = this.#seconds.get(second);
    if (sum) return addTally(sum, tally);
    this.#seconds.set(second, { ...tally });
    for (const old of this.#seconds.keys()) if (old <= second - WINDOW_SECONDS) this.#seconds.delete(old);
  }

  recent(nowMs: number): Traffic {
    const first = Math.floor(nowMs / 1000) - WINDOW_SECONDS + 1;
    const sum = emptyTally();
    for (const [second, tally] of this.#seconds) if (second >= first) addTally(sum, tally);
    return { ...sum, windowMs: nowMs - Math.max(this.#startedAtMs, first * 1000) };
  }
}
