import { backoffMs } from "../backoff.ts";

const SPELL = { firstMs: 5000, longestMs: 600_000 };
const MAX_KEPT = 1024;

/** The edges that one edge has no dealings with, on its own evidence. */
export class Shunned {
  /** The latest last. */
  readonly #records = new Map<string, { times: number; untilMs: number }>();

  has(id: string, nowMs: number): boolean {
    return nowMs < (this.#records.get(id)?.untilMs ?? -Infinity);
  }

  /** What is `grave` cannot have been an accident, and gets the longest spell at once. */
  add(id: string, isGrave: boolean, nowMs: number): void {
    if (!isGrave && this.has(id, nowMs)) return;
    const earlier = this.#records.get(id);
    const times = earlier && nowMs - earlier.untilMs < SPELL.longestMs ? earlier.times : 0;
    this.#records.delete(id);
    this.#records.set(id, { times: times + 1, untilMs: nowMs + (isGrave ? SPELL.longestMs : backoffMs(SPELL, times)) });
    const [oldest = ""] = this.#records.keys();
    if (this.#records.size > MAX_KEPT) this.#records.delete(oldest);
  }
}
