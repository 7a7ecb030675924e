import type { Socket } from "node:net";
import { LINK_MARK } from "./dial.ts";

/** A caller gives up after 4 s, so a handshake that began any later than this would be wasted. */
const LONGEST_WAIT_MS = 2500;
/** Of each kind. A further connection is closed at once, which costs next to nothing. */
const MAX_WAITING = 400;

interface Waiting {
  readonly socket: Socket;
  readonly sinceMs: number;
}

/**
 * Begins one TLS handshake in each turn of the event loop. A handshake takes a millisecond or two, and a crowd's would
 * otherwise run back to back, while input and blocks wait. Links that carry blocks go before enrolments and joins.
 */
export class HandshakeQueue {
  readonly #begin: (socket: Socket) => void;
  readonly #refused: () => void;
  readonly #links: Waiting[] = [];
  readonly #others: Waiting[] = [];
  #isDue = false;

  constructor(begin: (socket: Socket) => void, refused: () => void) {
    this.#begin = begin;
    this.#refused = refused;
  }

  /** A connection takes its place when its ClientHello arrives, so a mute one holds nobody up. */
  add(socket: Socket): void {
    socket.once("data", (hello: Buffer) => {
      socket.pause().unshift(hello);
      // Anyone can claim to be a link, and gains only a place in the other queue.
      const queue = hello.includes(LINK_MARK) ? this.#links : this.#others;
      if (queue.length >= MAX_WAITING) return this.#refuse(socket);
      queue.push({ socket, sinceMs: performance.now() });
      this.#serveSoon();
    });
    socket.resume();
  }

  #serveSoon(): void {
    if (!this.#isDue) setImmediate(() => this.#serve());
    this.#isDue = true;
  }

  #serve(): void {
    this.#isDue = false;
    for (let next; (next = this.#links.shift() ?? this.#others.shift());) {
      if (next.socket.destroyed) continue;
      if (performance.now() - next.sinceMs > LONGEST_WAIT_MS) {
        this.#refuse(next.socket);
      } else {
        this.#begin(next.socket);
        break;
      }
    }
    if (this.#links.length + this.#others.length > 0) this.#serveSoon();
  }

  #refuse(socket: Socket): void {
    this.#refused();
    socket.destroy();
  }
}
