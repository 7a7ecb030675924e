// The ports of a file transfer's drivers. They take callbacks, since the simulator's clock cannot wait for a promise.
// No port may call back before the call that it answers has returned, except `PieceStore`, which may.
import type { Contact } from "../../proto/generated/halocast/v1/contact.ts";
import type {
  LinkFault,
  ReceiverMessage,
  SenderMessage,
  TransferHeartbeat,
  TransferPlan,
} from "../../proto/generated/halocast/v1/transfer.ts";
import type { Random } from "../../common/base/random.ts";
import type { Allowances, Holdings, WriteResult } from "../core/transfer/inputs.ts";

/** The sending half of a two-way stream. It keeps order. The core bounds what is in flight, so `send` never refuses. */
export interface Outlet<Message> {
  send(message: Message): void;
  /** Ends the stream in both directions. The reason is for the other end's log. */
  close(reason: string): void;
}

/** The receiving half. `onClose` comes at most once, also if the stream never opened, and may follow `close`. */
export interface Inlet<Message> {
  onMessage(message: Message): void;
  onClose(): void;
}

export type { WriteResult };

/**
 * One version's pieces and pages. When anything in `Holdings` changes other than by a write, the owner tells the driver:
 * `storeChanged` for the manifest or the problem, and `pieceChanged` for a piece that was described already.
 */
export interface PieceStore extends Holdings {
  /** Gives a verified piece. If it is damaged or gone, gives undefined, and `has` is false from then on. */
  read(piece: number, done: (data: Uint8Array | undefined) => void): void;
  /** Verifies a piece against the manifest, and only then stores it. */
  write(piece: number, data: Uint8Array, done: (result: WriteResult) => void): void;
  readPage(page: number, done: (data: Uint8Array | undefined) => void): void;
  /** Verifies and stores the next page. Pages come in order, and one at a time. */
  writePage(page: number, data: Uint8Array, done: (result: WriteResult) => void): void;
  /** Shows the files, and keeps the proof. It is called on an edge that has every piece of a whole manifest. */
  release(proof: Uint8Array): void;
}

export interface TransferAlarm {
  soon(): void;
  by(atMs: number): void;
  stop(): void;
}

export interface TransferClock {
  /** Milliseconds since 1970. */
  now(): number;
  readonly random: Random;
  /** As `new Alarm(ring)`. */
  alarm(ring: () => void): TransferAlarm;
}

export interface TransferPorts extends TransferClock, Allowances {
  readonly store: PieceStore;
  /** Opens a session with the registrar. The driver opens another, after a backoff, when it closes. */
  openSession(inlet: Inlet<TransferPlan>): Outlet<TransferHeartbeat>;
  /** Opens a link to a sender, which must prove that it has the contact's key. */
  openLink(sender: Contact, inlet: Inlet<SenderMessage>): Outlet<ReceiverMessage>;
  /** For the log and the metrics: this peer has dropped another. */
  onFault?(fault: LinkFault): void;
  /** Called with each plan, before it is followed. NAT traversal needs the contacts, and a source `mostPages`. */
  onPlan?(plan: TransferPlan): void;
}
