// What the drivers need from the world. Sockets and timers implement these ports in a pod, and simulator/world/ in a simulation.
import type { BlockRequest, Delivery, Subscription } from "../../proto/generated/halocast/v1/block.ts";
import type { Contact } from "../../proto/generated/halocast/v1/contact.ts";
import type { EdgeMessage } from "../../proto/generated/halocast/v1/note.ts";
import type { PeerMessage, RegistrarMessage, Term } from "../../proto/generated/halocast/v1/session.ts";
import type { HeldBlock, SignedBlock } from "../../common/model/block.ts";
import type { Caller } from "../../common/model/credential.ts";
import type { HopHeader } from "../core/peer/shared/actions.ts";

export type Cancel = () => void;

/** A monotonic clock, in milliseconds. */
export interface Clock {
  now(): number;
  after(delayMs: number, callback: () => void): Cancel;
}

/** Calls a driver's `advance`. */
export interface AlarmPort {
  /** Rings once, after all the input that is ready has been read. */
  soon(): void;
  /** Rings no later than this time. */
  by(atMs: number): void;
  stop(): void;
}

/** One end of a session between a peer and the registrar. After `close`, this end's listener is told nothing more. */
export interface Session<Message> {
  send(message: Message): void;
  /** `isTransient` tells a peer that it is not being refused, and may try again at once. */
  close(reason: string, isTransient?: boolean): void;
}

export interface SessionListener<Message> {
  onMessage(message: Message): void;
  onClosed(reason: string): void;
}

/** Where a session goes. Without an address, it goes to the one that the peer was started with. */
export interface SessionTarget {
  readonly address?: string | undefined;
  /** Whether the session is meant for a standby, which must then not pass it on to the active source. */
  readonly isStandby?: boolean;
}

export type OpenSession = (listener: SessionListener<RegistrarMessage>, target?: SessionTarget) => Session<PeerMessage>;

/** The calling side of the Blocks service, by which a peer downloads. */
export interface ParentTransport {
  subscribe(
    parent: Contact,
    request: Subscription,
    onDelivery: (delivery: Delivery) => void,
    onEnd: () => void,
  ): Cancel;
  fetch(from: Contact, request: BlockRequest, call: FetchCall): void;
  /** Opens a connection ahead of the first call. */
  preconnect(peer: Contact): void;
}

export interface FetchCall {
  /** How long the transport waits for an answer. */
  readonly limitMs: number;
  /** Whether the request is still worth sending, by the time that a connection is open. */
  isWanted(): boolean;
  /** Takes the answer, or nothing for a refusal or a failure. */
  readonly onAnswer: (delivery: Delivery | undefined) => void;
}

/** The serving side of the Blocks service. It gives each subscription, and each request for one block, a child number. */
export interface ChildTransport {
  /** Returns the child's role, or nothing if the child has gone. */
  send(child: number, held: HeldBlock, header: HopHeader): Caller["role"] | undefined;
  keepalive(child: number, header: HopHeader): void;
  /** Ends the child's call. `isDenied` means that the caller has no grant. */
  refuse(child: number, isDenied: boolean): void;
}

/** Takes the calls that a `ChildTransport` receives. */
export interface ChildListener {
  onSubscribe(child: number, caller: Caller, subscription: Subscription): void;
  onUnsubscribe(child: number): void;
  onBlockRequest(child: number, caller: Caller, request: BlockRequest): void;
}

/** A session between two edges is closed when it has carried nothing for this long. */
export const EDGE_SESSION_IDLE_MS = 20_000;

/** Carries messages between the edges of a distributed topology, in order. `from` is the sender's own peer record. */
export interface EdgeTransport {
  send(from: Contact, to: Contact, message: EdgeMessage): void;
  close(): void;
}

/** Takes what an `EdgeTransport` receives. The transport has checked every peer record. */
export interface EdgeListener {
  onEdgeMessage(from: Contact, message: EdgeMessage): void;
  /** The session with this edge has broken or could not be opened, so messages may have been lost. */
  onEdgeUnreachable(id: string): void;
}

/** Returns the delivery's block, or nothing if the source did not sign it. */
export type Verify = (delivery: Delivery) => SignedBlock | undefined;

/** The public keys of the sources' terms. */
export interface SourceKeys {
  follow(terms: readonly Term[]): void;
  readonly verify: Verify;
}

/** An edge's access to the store's bucket. A pointer is a delivery that only says where in the bucket its block is. */
export interface Bucket {
  /** False while reads fail. */
  readonly isReadable: boolean;
  /** Calls back with the verified block, or with nothing if it cannot be read. */
  read(pointer: Delivery, verify: Verify, done: (block: SignedBlock | undefined, pointer: Delivery) => void): void;
  /** Returns true, once, when it is time to ask the store for a pointer and pass it to `probe`. */
  takeProbe(): boolean;
  /** Tests whether an unreadable bucket works again. */
  probe(pointer: Delivery, verify: Verify): void;
}

/** Is told what a peer does: for metrics, for logs, and for the parts of a role beside the peer. */
export interface PeerObserver {
  /** Called after the peer has taken the message. */
  onRegistrarMessage?(message: RegistrarMessage): void;
  onSentToRegistrar?(message: PeerMessage): void;
  onSessionLost?(reason: string): void;
  /** A verified block has come. `isNew` is false if the peer had it already, or cannot use it. */
  onBlock?(block: SignedBlock, from: Contact, isNew: boolean, wasFetched: boolean): void;
  /** This peer, the source, has published a block. */
  onPublished?(block: SignedBlock): void;
  onForgedBlock?(from: Contact): void;
  onSentBlock?(block: SignedBlock, to: Caller["role"]): void;
  /** The peer has left and its children have moved, so the process may end. */
  onDrained?(): void;
}
