import type { Socket } from "node:net";
import { LINK_MARK } from "../../common/grpc/dial.ts";

/** The longest wait in the queue. A caller gives up after 4 s, so a handshake that began any later would be wasted. */
const LONGEST_WAIT_MS = 2500;
/** The length of each queue. A further connection is closed at once, which costs next to nothing. */
const MAX_WAITING = 400;
/**
 * The most handshakes under way with one address, other than those of links, since their answers may all be read in one
 * turn. A handshake stops counting after `forMs`, so a caller that stalls locks nobody out.
 */
const UNDER_WAY = { most: 16, forMs: 250 };

/** Looks at a connection's first bytes, and returns true if it has taken the connection, with those bytes, for itself. */
export type Divert = (socket: Socket, first: Buffer) => boolean;

type Remote = Pick<Socket, "remoteAddress" | "remotePort">;

interface Waiting {
  readonly socket: Socket;
  readonly sinceMs: number;
}

/**
 * Begins one TLS handshake in each turn of the event loop. A handshake takes about a millisecond, and a crowd's would
 * otherwise run back to back, while input and blocks wait. Links that carry blocks go before enrolments and joins.
 */
export class HandshakeQueue {
  readonly #begin: (socket: Socket) => void;
  readonly #refused: () => void;
  readonly #links: Waiting[] = [];
  readonly #others: Waiting[] = [];
  /** By address and then by port, the timers after which handshakes no longer count. */
  readonly #underWay = new Map<Remote["remoteAddress"], Map<Remote["remotePort"], NodeJS.Timeout>>();
  #isDue = false;

  constructor(begin: (socket: Socket) => void, refused: () => void) {
    this.#begin = begin;
    this.#refused = refused;
  }

  /** Queues a connection once its ClientHello arrives, so a silent connection holds nobody up. */
  add(socket: Socket, divert?: Divert): void {
    socket.once("data", (hello: Buffer) => {
      socket.pause();
      if (divert?.(socket, hello)) return;
      socket.unshift(hello);
      // Anyone can claim to be a link, and gains only a place in the other queue.
      const queue = hello.includes(LINK_MARK) ? this.#links : this.#others;
      if (queue.length >= MAX_WAITING) return this.#refuse(socket);
      queue.push({ socket, sinceMs: performance.now() });
      this.#serveSoon();
    });
    socket.resume();
  }

  /** Frees the place of this caller's handshake. */
  finished({ remoteAddress, remotePort }: Remote): void {
    const ports = this.#underWay.get(remoteAddress);
    clearTimeout(ports?.get(remotePort));
    if (!ports?.delete(remotePort)) return;
    if (ports.size === 0) this.#underWay.delete(remoteAddress);
    this.#serveSoon();
  }

  #serveSoon(): void {
    if (!this.#isDue) setImmediate(() => this.#serve());
    this.#isDue = true;
  }

  #serve(): void {
    this.#isDue = false;
    for (const queue of [this.#links, this.#others]) this.#dropOverdue(queue);
    const socket = this.#links.shift()?.socket ?? this.#takeOther();
    if (!socket) return;
    if (!socket.destroyed) this.#begin(socket);
    this.#serveSoon();
  }

  /** Takes the oldest connection whose address has room, and counts its handshake as under way. */
  #takeOther(): Socket | undefined {
    const hasRoom = ({ socket }: Waiting): boolean =>
      (this.#underWay.get(socket.remoteAddress)?.size ?? 0) < UNDER_WAY.most;
    const index = this.#others.findIndex(hasRoom);
    const socket = index < 0 ? undefined : this.#others.splice(index, 1)[0]?.socket;
    if (!socket || socket.destroyed) return socket;
    const { remoteAddress, remotePort } = socket;
    const timer = setTimeout(() => this.finished({ remoteAddress, remotePort }), UNDER_WAY.forMs).unref();
    const ports = this.#underWay.get(remoteAddress) ?? new Map<Remote["remotePort"], NodeJS.Timeout>();
    this.#underWay.set(remoteAddress, ports.set(remotePort, timer));
    return socket;
  }

  #dropOverdue(queue: Waiting[]): void {
    while (queue[0] && performance.now() - queue[0].sinceMs > LONGEST_WAIT_MS) {
      if (!queue[0].socket.destroyed) this.#refuse(queue[0].socket);
      queue.shift();
    }
  }

  #refuse(socket: Socket): void {
    this.#refused();
    socket.destroy();
  }
}
