import type { Traffic } from "../../../proto/generated/halocast/v1/report.ts";
import type { Tally } from "../../../proto/generated/halocast/v1/session.ts";
import { addTally, emptyTally } from "../tally.ts";

const WINDOW_SECONDS = 15;

/** The sum of all edges' counts over the last seconds. */
export class TrafficWindow {
  readonly #seconds = new Map<number, Tally>();
  readonly #startedAtMs: number;

  constructor(nowMs: number) {
    this.#startedAtMs = nowMs;
  }

  add(tally: Tally, nowMs: number): void {
    const second = Math.floor(nowMs / 1000);
    const sum = this.#seconds.get(second) ?? emptyTally();
    addTally(sum, tally);
    this.#seconds.set(second, sum);
    for (const old of this.#seconds.keys()) if (old <= second - WINDOW_SECONDS) this.#seconds.delete(old);
  }

  total(nowMs: number): Traffic {
    const first = Math.floor(nowMs / 1000) - WINDOW_SECONDS + 1;
    const sum = emptyTally();
    for (const [second, tally] of this.#seconds) if (second >= first) addTally(sum, tally);
    return { ...sum, windowMs: nowMs - Math.max(this.#startedAtMs, first * 1000) };
  }
}
