import type { VirtualClock } from "./clock.ts";
import type { Flow, Link } from "./link.ts";
import type { Network, Place } from "./network.ts";

/** How long a call to an address with nobody behind it takes to fail. */
export const REFUSAL_MS = 50;
const RETRANSMIT_MS = 200;
/** gRPC's keepalive gives up on a silent connection after this. */
const KEEPALIVE_MS = 15_000;

export interface PipeEnd {
  readonly place: Place;
  readonly link: Link;
  readonly isFrozen: boolean;
}

export interface Medium {
  readonly clock: VirtualClock;
  readonly network: Network;
}

/** One direction of a call. It keeps order, and holds what it cannot deliver until the path is back or it breaks. */
export class Pipe implements Flow {
  isOpen = true;
  readonly #medium: Medium;
  readonly #from: PipeEnd;
  readonly #to: PipeEnd;
  readonly #delayMs: number;
  readonly #onBreak: () => void;
  #arrivedAtMs = 0;
  #held: (() => void)[] | undefined;

  constructor(medium: Medium, from: PipeEnd, to: PipeEnd, onBreak: () => void) {
    this.#medium = medium;
    this.#from = from;
    this.#to = to;
    this.#delayMs = from === to ? 0 : medium.network.delayMs(from.place, to.place);
    this.#onBreak = onBreak;
  }

  /** Opens a connection in this many one-way trips, of which TCP and TLS take four. Returns the time when it is open. */
  handshake(trips = 4): number {
    const openAtMs = this.#from.link.clearAtMs + trips * this.#delayMs;
    this.holdUntil(openAtMs);
    return openAtMs;
  }

  /** Holds the pipe until its connection opens, at this time. */
  holdUntil(openAtMs: number): void {
    this.#arrivedAtMs = openAtMs + this.#delayMs;
  }

  /** Sends a message that is too small to count against the link. */
  signal(deliver: () => void): void {
    this.depart(this.#from.link.clearAtMs, 0, deliver);
  }

  send(bytes: number, deliver: () => void): void {
    this.#from.link.send(this, bytes, deliver);
  }

  /** Puts a message on the path at this time, once it has left the sender's link. */
  depart(atMs: number, bytes: number, deliver: () => void): void {
    if (this.#held) return void this.#held.push(deliver);
    if (this.#isBlocked()) return this.#hold(deliver);
    const heldUpMs = this.#from.link.impairment?.holdsUpMs(bytes, 2 * this.#delayMs) ?? 0;
    this.#arrivedAtMs = Math.max(this.#arrivedAtMs, atMs + this.#delayMs + heldUpMs);
    this.#medium.clock.at(this.#arrivedAtMs, deliver);
  }

  #isBlocked(): boolean {
    return this.#to.isFrozen || this.#medium.network.isCut(this.#from.place, this.#to.place);
  }

  #hold(first: () => void): void {
    const { clock } = this.#medium;
    const held = (this.#held = [first]);
    const breaksAtMs = clock.nowMs + KEEPALIVE_MS;
    clock.every(RETRANSMIT_MS, () => {
      if (this.#isBlocked() && clock.nowMs < breaksAtMs) return true;
      this.#held = undefined;
      if (this.#isBlocked()) this.#onBreak();
      else for (const deliver of held) this.depart(clock.nowMs, 0, deliver);
      return false;
    });
  }
}
