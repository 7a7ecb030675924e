import { bytesIn, HISTORY, type InputEvent } from "./input-history.ts";
import { burstLimitMs, CATCH_UP_SPEED } from "./pace-limits.ts";

/** A pause of the input is repeated only up to this length, since viewers have waited through it once already. */
const LONGEST_GAP_MS = 1000;

/**
 * Holds the input that a source has yet to package, after a takeover or while it waits for one. It releases a first
 * burst, and the rest slightly faster than it arrived, because uplinks are sized for the stream's rate. Beyond
 * `HISTORY.bytes`, the oldest is released at once.
 */
export class InputBacklog {
  readonly #latencyMs: () => number;
  #events: InputEvent[] = [];
  #next = 0;
  #bytes = 0;
  /** The arrival time up to which the input has been released, and when that was due. */
  #reached = { atMs: 0, dueAtMs: 0 };
  #heldUntilMs = -Infinity;

  constructor(latencyMs: () => number) {
    this.#latencyMs = latencyMs;
  }

  get isEmpty(): boolean {
    return this.#next === this.#events.length;
  }

  get dueAtMs(): number {
    if (this.isEmpty) return Infinity;
    return this.#bytes > HISTORY.bytes ? -Infinity : Math.max(this.#heldUntilMs, this.#pacedAtMs);
  }

  isHeld(nowMs: number): boolean {
    return nowMs < this.#heldUntilMs;
  }

  /** Releases nothing before this time. */
  hold(untilMs: number): void {
    this.#heldUntilMs = untilMs;
  }

  /** Adds an event. If it is the only one, the burst counts from the arrival time `sinceMs`. */
  push(event: InputEvent, sinceMs: number = event.atMs): void {
    if (this.isEmpty) this.#reached = { atMs: sinceMs, dueAtMs: -Infinity };
    this.#events.push(event);
    this.#bytes += bytesIn(event);
  }

  /** Takes out the next event, if it is due. */
  shift(nowMs: number): InputEvent | undefined {
    const event = this.#events[this.#next];
    if (!event || this.dueAtMs > nowMs) return undefined;
    const dueAtMs = Math.max(this.#pacedAtMs, nowMs - burstLimitMs(this.#latencyMs()) / CATCH_UP_SPEED);
    this.#bytes -= bytesIn(event);
    this.#next++;
    // The time that an encoder took to connect again is not repeated.
    const { atMs } = event.type === "interrupt" ? (this.#events[this.#next] ?? event) : event;
    this.#reached = { atMs: Math.max(this.#reached.atMs, atMs), dueAtMs };
    if (2 * this.#next >= this.#events.length) [this.#events, this.#next] = [this.#events.slice(this.#next), 0];
    return event;
  }

  get #pacedAtMs(): number {
    const gapMs = (this.#events[this.#next]?.atMs ?? 0) - this.#reached.atMs;
    return this.#reached.dueAtMs + Math.min(LONGEST_GAP_MS, Math.max(0, gapMs)) / CATCH_UP_SPEED;
  }
}
