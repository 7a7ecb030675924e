import type { Contact } from "../../proto/generated/halocast/v1/contact.ts";
import type { EdgeMessage } from "../../proto/generated/halocast/v1/note.ts";
import { EDGE_SESSION_IDLE_MS } from "../drivers/ports.ts";

/** An edge that lets this many notes pile up is not reading. */
const MAX_BACKLOG = 1024;
const FAREWELL: EdgeMessage = { body: undefined, records: [] };

/** One end of one Converse call. */
export interface Line {
  /** The notes that wait to be sent. */
  readonly backlog: number;
  write(note: EdgeMessage): void;
  /** The caller ends its half. */
  end(): void;
  /** The callee ends the call with OK, after what it has written. Nothing more is heard of it. */
  dismiss(): void;
  /** Ends the call at once. Nothing more is heard of it. */
  cut(): void;
}

export interface PeerSessionHost {
  /** Connects, then calls `connected` or `failed`. */
  dial(to: Contact): void;
  hear(record: Contact, note: EdgeMessage): void;
  /** It is of no more use. If it has broken, notes may have been lost. */
  over(hasBroken: boolean): void;
}

/**
 * An edge's conversation with one other. That is one call, or two if they dialled each other at once: each end then
 * reads both, and writes to its own. Only the caller closes a call, and until the callee has answered
 * that, it holds all other notes in both directions, so none is lost or overtaken.
 */
export class PeerSession {
  readonly #host: PeerSessionHost;
  #dialled: Line | undefined;
  #accepted: Line | undefined;
  /** The line that is written to, and the card that was last shown on it. */
  #writing: { line: Line; shown?: Contact } | undefined;
  #record: Contact | undefined;
  #outbox: { from: Contact; to: Contact; note: EdgeMessage }[] = [];
  #held: EdgeMessage[] = [];
  /** From then on it writes only to its own calls: the other end may be closing its call, and holding what came before. */
  #hasCalled = false;
  #isDialling = false;
  #isClosing = false;
  #isOver = false;
  #usedAtMs = performance.now();

  constructor(host: PeerSessionHost) {
    this.#host = host;
  }

  /** Whether a call from the other edge is open. */
  get isCalled(): boolean {
    return this.#accepted !== undefined;
  }

  say(from: Contact, to: Contact, note: EdgeMessage): void {
    this.#usedAtMs = performance.now();
    this.#outbox.push({ from, to, note });
    this.#flush();
  }

  accept(line: Line): void {
    this.#accepted = line;
    this.#flush();
  }

  /** Calls `open` unless the other edge has called meanwhile, and returns whether it did. */
  connected(open: () => Line): boolean {
    const isNeeded = !this.#isOver && this.#outbox.length > 0;
    if (isNeeded) this.#dialled = open();
    this.#hasCalled ||= isNeeded;
    this.#isDialling = false;
    this.#flush();
    return isNeeded;
  }

  failed(): void {
    this.#isDialling = false;
    if (this.#outbox.length > 0) this.break();
    else this.#flush();
  }

  heard(line: Line, note: EdgeMessage): void {
    this.#usedAtMs = performance.now();
    if (!note.body) return this.#part(line);
    if (!this.#isClosing || line === this.#dialled) return this.#deliver(note);
    if (this.#held.push(note) > MAX_BACKLOG) this.break();
  }

  /** The other end has ended its half without an error. A process that dies can look like that too. */
  ended(line: Line): void {
    if (line !== this.#dialled && line !== this.#accepted) return;
    if (line === this.#accepted || !this.#isClosing) return this.break();
    this.#isClosing = false;
    this.#forget(line);
    for (const note of this.#held.splice(0)) this.#deliver(note);
    this.#flush();
  }

  /** One that is idle for twice the time has a caller that will not close it, or a callee that will not answer. */
  review(nowMs: number): void {
    const idleMs = nowMs - this.#usedAtMs;
    if (idleMs >= 2 * EDGE_SESSION_IDLE_MS) return this.break();
    if (idleMs < EDGE_SESSION_IDLE_MS || !this.#dialled || this.#isClosing) return;
    this.#isClosing = true;
    this.#dialled.write(FAREWELL);
    this.#dialled.end();
  }

  break(): void {
    this.#finish(true);
  }

  #flush(): void {
    if (this.#isOver) return;
    const line = this.#hasCalled ? this.#dialled : this.#accepted;
    const [first] = this.#outbox;
    if (this.#outbox.length + (line?.backlog ?? 0) > MAX_BACKLOG) return this.break();
    if (line) return this.#isClosing ? undefined : this.#write((this.#writing ??= { line }));
    if (this.#isDialling) return;
    if (!first) return this.#accepted ? undefined : this.#finish(false);
    this.#isDialling = true;
    this.#host.dial(first.to);
  }

  #write(writing: { line: Line; shown?: Contact }): void {
    for (const { from, note } of this.#outbox.splice(0)) {
      if (writing.shown !== from) writing.line.write({ body: { $case: "record", value: from }, records: [] });
      writing.shown = from;
      writing.line.write(note);
    }
  }

  #deliver(note: EdgeMessage): void {
    if (note.body?.$case === "record") this.#record = note.body.value;
    else if (this.#record) this.#host.hear(this.#record, note);
  }

  #part(line: Line): void {
    if (line !== this.#accepted) return;
    line.dismiss();
    this.#forget(line);
    this.#flush();
  }

  #forget(line: Line): void {
    if (this.#dialled === line) this.#dialled = undefined;
    if (this.#accepted === line) this.#accepted = undefined;
    if (this.#writing?.line === line) this.#writing = undefined;
  }

  #finish(hasBroken: boolean): void {
    if (this.#isOver) return;
    this.#isOver = true;
    this.#dialled?.cut();
    this.#accepted?.cut();
    this.#host.over(hasBroken);
  }
}
