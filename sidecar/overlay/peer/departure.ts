import { SUCCESSION_MS } from "../registrar/members/succession.ts";

/** How long a leaving peer waits for its children to move, once it is released. */
const DRAIN_MS = 5000;

/** A graceful departure: the peer forwards until it is released and its children have gone, or its time is up. */
export class Departure {
  #byMs: number;
  #isReleased = false;

  constructor(nowMs: number) {
    this.#byMs = nowMs + SUCCESSION_MS + DRAIN_MS;
  }

  get byMs(): number {
    return this.#byMs;
  }

  released(nowMs: number): void {
    this.#byMs = Math.min(this.#byMs, nowMs + DRAIN_MS);
    this.#isReleased = true;
  }

  isOver(children: number, nowMs: number): boolean {
    return (this.#isReleased && children === 0) || nowMs >= this.#byMs;
  }
}
