import type { Socket } from "node:net";

export interface HandshakeLimits {
  /** The length of each queue. A further connection is closed at once, which costs next to nothing. */
  readonly mostWaiting: number;
  readonly longestWaitMs: number;
  /** The most handshakes under way with one address, other than urgent ones. Their answers may all be read in one turn. */
  readonly mostFromAddress: number;
  /** The text by which a ClientHello asks to go first. Anyone can send it, and gains only a place in the other queue. */
  readonly urgentMark?: string;
}

/** A handshake stops counting as under way after this long, so a caller that stalls locks nobody out. */
const UNDER_WAY_MS = 250;

/** Looks at a connection's first bytes, and returns true if it has taken the connection, with those bytes, for itself. */
export type Divert = (socket: Socket, first: Buffer) => boolean;

type Remote = Pick<Socket, "remoteAddress" | "remotePort">;

interface Waiting {
  readonly socket: Socket;
  readonly sinceMs: number;
}

/**
 * Begins one TLS handshake in each turn of the event loop. A handshake takes about a millisecond, and a crowd's would
 * otherwise run back to back, while input and blocks wait.
 */
export class HandshakeQueue {
  readonly #begin: (socket: Socket) => void;
  readonly #refused: () => void;
  readonly #limits: HandshakeLimits;
  readonly #urgent: Waiting[] = [];
  readonly #others: Waiting[] = [];
  /** By address and then by port, the timers after which handshakes no longer count. */
  readonly #underWay = new Map<Remote["remoteAddress"], Map<Remote["remotePort"], NodeJS.Timeout>>();
  #isDue = false;

  constructor(begin: (socket: Socket) => void, refused: () => void, limits: HandshakeLimits) {
    this.#limits = limits;
    this.#begin = begin;
    this.#refused = refused;
  }

  /** Queues a connection once its ClientHello arrives, so a silent connection holds nobody up. */
  add(socket: Socket, divert?: Divert): void {
    socket.once("data", (hello: Buffer) => {
      socket.pause();
      if (divert?.(socket, hello)) return;
      socket.unshift(hello);
      const { urgentMark, mostWaiting } = this.#limits;
      const queue = urgentMark && hello.includes(urgentMark) ? this.#urgent : this.#others;
      if (queue.length >= mostWaiting) return this.#refuse(socket);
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
    for (const queue of [this.#urgent, this.#others]) this.#dropOverdue(queue);
    const socket = this.#urgent.shift()?.socket ?? this.#takeOther();
    if (!socket) return;
    if (!socket.destroyed) this.#begin(socket);
    this.#serveSoon();
  }

  /** Takes the oldest connection whose address has room, and counts its handshake as under way. */
  #takeOther(): Socket | undefined {
    const hasRoom = ({ socket }: Waiting): boolean =>
      (this.#underWay.get(socket.remoteAddress)?.size ?? 0) < this.#limits.mostFromAddress;
    const index = this.#others.findIndex(hasRoom);
    const socket = index < 0 ? undefined : this.#others.splice(index, 1)[0]?.socket;
    if (!socket || socket.destroyed) return socket;
    const { remoteAddress, remotePort } = socket;
    const timer = setTimeout(() => this.finished({ remoteAddress, remotePort }), UNDER_WAY_MS).unref();
    const ports = this.#underWay.get(remoteAddress) ?? new Map<Remote["remotePort"], NodeJS.Timeout>();
    this.#underWay.set(remoteAddress, ports.set(remotePort, timer));
    return socket;
  }

  #dropOverdue(queue: Waiting[]): void {
    while (queue[0] && performance.now() - queue[0].sinceMs > this.#limits.longestWaitMs) {
      if (!queue[0].socket.destroyed) this.#refuse(queue[0].socket);
      queue.shift();
    }
  }

  #refuse(socket: Socket): void {
    this.#refused();
    socket.destroy();
  }
}
