import { SUCCESSOR_WAIT_MS } from "../../../common/model/peer-timing.ts";

/** How long a leaving peer waits for its children to move, once it is released. */
const DRAIN_MS = 5000;
/** A peer that has sent no block for this long has none to give its children. */
const IDLE_MS = 500;

/** A graceful departure: the peer forwards until it is released and its children have gone, or its time is up. */
export class Departure {
  #byMs: number;
  #idleAtMs = Infinity;
  #isReleased = false;

  constructor(nowMs: number) {
    this.#byMs = nowMs + SUCCESSOR_WAIT_MS + DRAIN_MS;
  }

  get byMs(): number {
    return Math.min(this.#byMs, this.#idleAtMs);
  }

  onRelease(nowMs: number): void {
    this.#byMs = Math.min(this.#byMs, nowMs + DRAIN_MS);
    this.#isReleased = true;
  }

  /**
   * Releases a peer that has no session to be released on. Its children are being moved, and it serves them while blocks
   * flow.
   */
  onNoSession(lastSentAtMs: number, nowMs: number): void {
    this.onRelease(nowMs);
    this.#idleAtMs = lastSentAtMs + IDLE_MS;
  }

  isOver(children: number, nowMs: number): boolean {
    return (this.#isReleased && children === 0) || nowMs >= this.byMs;
  }
}
