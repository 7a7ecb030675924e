import { OrderedSet } from "../../common/base/ordered-set.ts";
import { Queue } from "../../common/base/queue.ts";
import type { VirtualClock } from "./clock.ts";
import type { Impairment } from "./impairment.ts";

/** The length of the link's queue. What does not fit waits in its connection, and TCP serves those in turn. */
const BUFFER_MS = 200;

export interface Flow {
  /** A closed flow's waiting data is thrown away. */
  readonly isOpen: boolean;
  depart(atMs: number, bytes: number, deliver: () => void): void;
}

/** A host's real uplink, which knows nothing of the budget that the host was given. */
export class Link {
  rateBps: number;
  impairment: Impairment | undefined;
  readonly #clock: VirtualClock;
  readonly #waiting = new Map<Flow, Queue<{ bytes: number; deliver: () => void }>>();
  readonly #turns = new OrderedSet<Flow>();
  #freeAtMs = 0;

  constructor(clock: VirtualClock, rateBps: number) {
    this.#clock = clock;
    this.rateBps = rateBps;
  }

  /** When a small message that is sent now leaves. */
  get clearAtMs(): number {
    return Math.max(this.#clock.nowMs, this.#freeAtMs);
  }

  send(flow: Flow, bytes: number, deliver: () => void): void {
    if (this.#turns.size === 0 && this.#hasRoom()) return this.#transmit(flow, bytes, deliver);
    if (this.#turns.size === 0) this.#serveLater();
    const queue = this.#waiting.get(flow) ?? new Queue();
    queue.push({ bytes, deliver });
    this.#waiting.set(flow, queue);
    this.#turns.add(flow);
  }

  #hasRoom(): boolean {
    return this.#freeAtMs - this.#clock.nowMs <= BUFFER_MS;
  }

  #transmit(flow: Flow, bytes: number, deliver: () => void): void {
    this.#freeAtMs = this.clearAtMs + (bytes * 8000) / this.rateBps;
    flow.depart(this.#freeAtMs, bytes, deliver);
  }

  #serveLater(): void {
    this.#clock.at(this.#freeAtMs - BUFFER_MS, () => {
      while (this.#turns.size > 0 && this.#hasRoom()) for (const flow of this.#turns.inTurn(1)) this.#serve(flow);
      if (this.#turns.size > 0) this.#serveLater();
    });
  }

  #serve(flow: Flow): void {
    const queue = this.#waiting.get(flow);
    const next = flow.isOpen ? queue?.shift() : undefined;
    if (next) this.#transmit(flow, next.bytes, next.deliver);
    if (next && queue?.length) return;
    this.#waiting.delete(flow);
    this.#turns.delete(flow);
  }
}
