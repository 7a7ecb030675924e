import type { Contact } from "../../proto/generated/halocast/v1/contact.ts";
import type { EdgeMessage } from "../../proto/generated/halocast/v1/note.ts";
import { EDGE_SESSION_IDLE_MS } from "../drivers/ports.ts";
import type { MessageStream } from "./message-stream.ts";

/** The most messages that may wait for an edge. One that lets more pile up is not reading. */
const MAX_BACKLOG = 1024;

export interface PeerSessionOwner {
  /** Connects, then calls `onConnected` or `onDialFailed`. */
  dial(to: Contact): void;
  deliver(record: Contact, message: EdgeMessage): void;
  /** The session has ended. If it has broken, messages may have been lost. */
  onOver(hasBroken: boolean): void;
}

/**
 * An edge's session with one other edge. It is one call, or two if the edges dialled each other at once: each end then
 * reads both, and writes to its own. Only the caller closes a call. Until the callee confirms that, the caller holds
 * all other messages in both directions, so none is lost or overtaken.
 */
export class PeerSession {
  readonly #owner: PeerSessionOwner;
  #dialled: MessageStream | undefined;
  #accepted: MessageStream | undefined;
  /** The peer record that the other edge last sent. */
  #record: Contact | undefined;
  #outbox: { from: Contact; to: Contact; message: EdgeMessage }[] = [];
  #held: EdgeMessage[] = [];
  /**
   * Whether this end has ever called. From then on it writes only to its own calls: the other end may be closing its
   * call, and holding what came before.
   */
  #hasCalled = false;
  #isDialling = false;
  #isClosing = false;
  #isOver = false;
  #usedAtMs = performance.now();

  constructor(owner: PeerSessionOwner) {
    this.#owner = owner;
  }

  /** Whether a call from the other edge is open. */
  get isCalled(): boolean {
    return this.#accepted !== undefined;
  }

  send(from: Contact, to: Contact, message: EdgeMessage): void {
    this.#usedAtMs = performance.now();
    this.#outbox.push({ from, to, message });
    this.#flush();
  }

  accept(stream: MessageStream): void {
    this.#accepted = stream;
    this.#flush();
  }

  /** Calls `open` unless the other edge has called meanwhile, and returns whether it did. */
  onConnected(open: () => MessageStream): boolean {
    const isNeeded = !this.#isOver && this.#outbox.length > 0;
    if (isNeeded) this.#dialled = open();
    this.#hasCalled ||= isNeeded;
    this.#isDialling = false;
    this.#flush();
    return isNeeded;
  }

  onDialFailed(): void {
    this.#isDialling = false;
    if (this.#outbox.length > 0) this.break();
    else this.#flush();
  }

  onMessage(stream: MessageStream, message: EdgeMessage): void {
    this.#usedAtMs = performance.now();
    if (!message.body) return this.#onCloseRequest(stream);
    if (!this.#isClosing || stream === this.#dialled) return this.#deliver(message);
    if (this.#held.push(message) > MAX_BACKLOG) this.break();
  }

  /** The other end has ended its half without an error. A process that dies can look like that too. */
  onEnded(stream: MessageStream): void {
    if (stream !== this.#dialled && stream !== this.#accepted) return;
    if (stream === this.#accepted || !this.#isClosing) return this.break();
    this.#isClosing = false;
    this.#forget(stream);
    for (const message of this.#held.splice(0)) this.#deliver(message);
    this.#flush();
  }

  /**
   * Closes an idle session. One that is idle for twice as long is broken off, since the other end has not closed it.
   */
  review(nowMs: number): void {
    const idleMs = nowMs - this.#usedAtMs;
    if (idleMs >= 2 * EDGE_SESSION_IDLE_MS) return this.break();
    if (idleMs < EDGE_SESSION_IDLE_MS || !this.#dialled || this.#isClosing) return;
    this.#isClosing = true;
    this.#dialled.requestClose();
  }

  break(): void {
    this.#finish(true);
  }

  #flush(): void {
    if (this.#isOver) return;
    const stream = this.#hasCalled ? this.#dialled : this.#accepted;
    const [first] = this.#outbox;
    if (this.#outbox.length + (stream?.backlog ?? 0) > MAX_BACKLOG) return this.break();
    if (stream) return this.#isClosing ? undefined : this.#write(stream);
    if (this.#isDialling) return;
    if (!first) return this.#accepted ? undefined : this.#finish(false);
    this.#isDialling = true;
    this.#owner.dial(first.to);
  }

  #write(stream: MessageStream): void {
    for (const { from, message } of this.#outbox.splice(0)) stream.send(from, message);
  }

  #deliver(message: EdgeMessage): void {
    if (message.body?.$case === "record") this.#record = message.body.value;
    else if (this.#record) this.#owner.deliver(this.#record, message);
  }

  #onCloseRequest(stream: MessageStream): void {
    if (stream !== this.#accepted) return;
    stream.confirmClose();
    this.#forget(stream);
    this.#flush();
  }

  #forget(stream: MessageStream): void {
    if (this.#dialled === stream) this.#dialled = undefined;
    if (this.#accepted === stream) this.#accepted = undefined;
  }

  #finish(hasBroken: boolean): void {
    if (this.#isOver) return;
    this.#isOver = true;
    this.#dialled?.abort();
    this.#accepted?.abort();
    this.#owner.onOver(hasBroken);
  }
}
