import type { BlockRequest, Delivery, Subscription } from "../../proto/generated/halocast/v1/block.ts";
import type { Contact } from "../../proto/generated/halocast/v1/contact.ts";
import type { Demand } from "../../proto/generated/halocast/v1/demand.ts";
import type { EdgeMessage } from "../../proto/generated/halocast/v1/note.ts";
import {
  MisconductReport_Kind,
  type PeerMessage,
  type RegistrarMessage,
} from "../../proto/generated/halocast/v1/session.ts";
import type { SignedBlock } from "../../common/model/block.ts";
import type { Caller } from "../../common/model/credential.ts";
import type { PlayoutAction } from "../../common/model/playout-action.ts";
import type { PeerAction } from "../core/peer/shared/actions.ts";
import type { Peer } from "../core/peer/peer.ts";
import { lineageIn } from "../core/protocol/lineage.ts";
import type * as Port from "./ports.ts";

/**
 * A fetch that has timed out is left to finish for this long. Node takes over 33 cancelled calls a second for HTTP/2's
 * rapid reset attack and ends the connection, and an edge that pulls from a busy parent gives up on more than that.
 */
export const ABANDON_MS = 5000;

export interface PeerPorts {
  readonly clock: Port.Clock;
  readonly alarm: Port.AlarmPort;
  readonly openSession: Port.OpenSession;
  readonly parents: Port.ParentTransport;
  readonly children: Port.ChildTransport;
  readonly edges: Port.EdgeTransport;
  readonly keys: Port.SourceKeys;
  readonly observers: readonly Port.PeerObserver[];
  /** Only an edge has these two. */
  readonly playout?: ((action: PlayoutAction) => void) | undefined;
  readonly bucket?: Port.Bucket | undefined;
}

type Action<Type> = Extract<PeerAction, { type: Type }>;
/** What a delivery turns out to hold: a verified block, a forged one, or none because the bucket cannot be read. */
type Opened = SignedBlock | "forged" | undefined;

/**
 * Runs a `Peer`, in a pod and in the simulator alike: it reports events to the peer, and carries out the peer's actions
 * on the ports. It does no I/O and has no timers of its own. The peer is only ever given blocks that the source signed.
 */
export class PeerDriver implements Port.ChildListener, Port.EdgeListener {
  readonly peer: Peer;
  readonly #ports: PeerPorts;
  /** By feed number. Invariant: a feed is here from its `subscribe` action until its `unsubscribe` action. */
  readonly #feeds = new Map<number, { parent: Contact; cancel: Port.Cancel }>();
  /** The timeouts, by fetch number. Invariant: a fetch is here until it is answered or times out, whichever is first. */
  readonly #fetches = new Map<number, Port.Cancel>();
  /** The sessions with standby sources, by address. */
  readonly #standbys = new Map<string, Port.Session<PeerMessage>>();
  #session: Port.Session<PeerMessage> | undefined;

  /** `connect` makes the ports, some of which report to the driver. Nothing happens until the first `advance`. */
  constructor(peer: Peer, connect: (driver: PeerDriver) => PeerPorts) {
    this.peer = peer;
    this.#ports = connect(this);
  }

  /** The parent of each open feed. */
  get parents(): Contact[] {
    return [...this.#feeds.values()].map(({ parent }) => parent);
  }

  /** Carries out all that the peer has to do now. The alarm calls this. */
  advance(): void {
    for (const action of this.peer.advance(this.#ports.clock.now())) this.#perform(action);
    this.#ports.alarm.by(this.peer.wakeAtMs);
  }

  publish(block: SignedBlock): void {
    this.peer.publish(block, this.#eventTime());
    for (const observer of this.#ports.observers) observer.onPublished?.(block);
  }

  rejoin(): void {
    this.#ports.alarm.soon();
    this.peer.rejoin();
  }

  /** Begins a graceful departure, which ends with the observers' `onDrained`. */
  leave(): void {
    this.peer.leave(this.#eventTime());
  }

  setDemand(demand: Demand): void {
    this.peer.setDemand(demand, this.#eventTime());
  }

  sendToRegistrar(body: PeerMessage["body"]): void {
    this.#ports.alarm.soon();
    this.peer.sendToRegistrar(body);
  }

  onSubscribe(child: number, caller: Caller, subscription: Subscription): void {
    this.peer.onSubscribe(child, caller, subscription, this.#eventTime());
  }

  onUnsubscribe(child: number): void {
    this.#ports.alarm.soon();
    this.peer.onUnsubscribe(child);
  }

  onBlockRequest(child: number, caller: Caller, request: BlockRequest): void {
    this.peer.onBlockRequest(child, caller, request, this.#eventTime());
  }

  onEdgeMessage(from: Contact, message: EdgeMessage): void {
    this.#updateParent(from);
    this.peer.onEdgeMessage(from, message, this.#eventTime());
  }

  onEdgeUnreachable(id: string): void {
    this.peer.onEdgeUnreachable(id, this.#eventTime());
  }

  close(): void {
    this.#ports.alarm.stop();
    for (const { cancel } of this.#feeds.values()) cancel();
    for (const cancelTimeout of this.#fetches.values()) cancelTimeout();
    this.#ports.edges.close();
    for (const session of [this.#session, ...this.#standbys.values()]) session?.close("the pod is stopping");
  }

  /** Returns the time for an event that is being reported to the peer, and sets the alarm for the actions that follow. */
  #eventTime(): number {
    this.#ports.alarm.soon();
    return this.#ports.clock.now();
  }

  #perform(action: PeerAction): void {
    const { parents, children, edges, playout, observers } = this.#ports;
    switch (action.type) {
      case "openSession":
        return void (this.#session = this.#openSession({ address: action.address }));
      case "closeSession":
        if (action.reason) for (const observer of observers) observer.onSessionLost?.(action.reason);
        return this.#session?.close(action.reason);
      case "openStandby":
        return void this.#standbys.set(action.address, this.#openSession({ address: action.address, isStandby: true }));
      case "closeStandby":
        return this.#takeStandby(action.address)?.close("the standby is not needed");
      case "sendToStandby":
        return this.#standbys.get(action.address)?.send(action.message);
      case "promoteStandby":
        this.#session?.close("another source has taken over");
        return void (this.#session = this.#takeStandby(action.address));
      case "sendToRegistrar":
        for (const observer of observers) observer.onSentToRegistrar?.(action.message);
        return this.#session?.send(action.message);
      case "sendToEdge":
        return edges.send(action.from, action.to, action.message);
      case "subscribe":
        return this.#subscribe(action);
      case "unsubscribe":
        this.#feeds.get(action.feed)?.cancel();
        return void this.#feeds.delete(action.feed);
      case "preconnect":
        return parents.preconnect(action.peer);
      case "fetch":
        return this.#fetch(action);
      case "send": {
        const role = children.send(action.child, action.held, action.header);
        if (role) for (const observer of observers) observer.onSentBlock?.(action.held.block, role);
        return;
      }
      case "keepalive":
        return children.keepalive(action.child, action.header);
      case "refuse":
        return children.refuse(action.child, action.isDenied ?? false);
      case "play":
        return action.block.isFiller ? undefined : playout?.(action);
      case "lose":
        return playout?.(action);
      case "drained":
        for (const observer of observers) observer.onDrained?.();
    }
  }

  /** Opens a session. One with a standby may later become the one with the registrar, and then reports as that. */
  #openSession(target: Port.SessionTarget): Port.Session<PeerMessage> {
    const { address = "" } = target;
    const isStandby = (): boolean => target.isStandby === true && this.#session !== session;
    const listener: Port.SessionListener<RegistrarMessage> = {
      onMessage: (message) =>
        isStandby()
          ? this.peer.onStandbyMessage(address, message, this.#eventTime())
          : this.#onRegistrarMessage(message),
      onClosed: (reason) => {
        if (isStandby()) return this.peer.onStandbyClosed(address, this.#eventTime());
        for (const observer of this.#ports.observers) observer.onSessionLost?.(reason);
        this.peer.onSessionClosed(this.#eventTime());
      },
    };
    const session = this.#ports.openSession(listener, target);
    return session;
  }

  #takeStandby(address: string): Port.Session<PeerMessage> | undefined {
    const session = this.#standbys.get(address);
    this.#standbys.delete(address);
    return session;
  }

  #onRegistrarMessage(message: RegistrarMessage): void {
    const { body } = message;
    if (!this.peer.onRegistrarMessage(message, this.#eventTime())) return;
    if (body?.$case === "welcome") this.#ports.keys.follow(lineageIn(body.value));
    if (body?.$case === "assignment") for (const { parent } of body.value.feeds) this.#updateParent(parent);
    for (const observer of this.#ports.observers) observer.onRegistrarMessage?.(message);
  }

  /** Keeps the newest contact of a parent, which may learn its zone from its node after its children have subscribed. */
  #updateParent(contact: Contact | undefined): void {
    for (const feed of this.#feeds.values()) if (feed.parent.key === contact?.key) feed.parent = contact;
  }

  /** Opens a feed. A subscription says only once whether it takes pointers, so the feed is reopened when that changes. */
  #subscribe({ feed, parent, subscription }: Action<"subscribe">): void {
    const verify = this.#verifierFor(parent);
    const mayReadBucket = (): boolean => !subscription.urgent && this.#readsBucket(parent);
    const readsBucket = mayReadBucket();
    const onOpened = (block: Opened, delivery: Delivery): void => {
      if (block === "forged") return this.peer.onFeedForged(feed, this.#eventTime());
      if (block) {
        const isNew = this.peer.onPushedBlock(feed, block, delivery, this.#eventTime());
        this.#afterBlock(block, entry.parent, isNew, false);
      }
      if (block && mayReadBucket() === readsBucket) return;
      this.#ports.alarm.soon();
      this.peer.reopenFeed(feed);
    };
    const onDelivery = (delivery: Delivery): void => {
      const isKeepalive = delivery.block.length + delivery.signature.length === 0 && delivery.location === undefined;
      if (isKeepalive) this.peer.onKeepalive(feed, delivery, this.#eventTime());
      else this.#open(delivery, parent, verify, onOpened);
    };
    const onEnd = (): void => {
      if (this.#feeds.has(feed)) this.peer.onFeedClosed(feed, this.#eventTime());
    };
    const cancel = this.#ports.parents.subscribe(parent, { ...subscription, readsBucket }, onDelivery, onEnd);
    const entry = { parent, cancel };
    this.#feeds.set(feed, entry);
  }

  /**
   * Asks for one block. The peer is told of a failure or a timeout once. It is given a block that comes after the
   * timeout too, because the upload is already spent, and a busy process may only have read the answer late.
   */
  #fetch({ fetch, from, request, timeoutMs }: Action<"fetch">): void {
    const { clock, parents } = this.#ports;
    const verify = this.#verifierFor(from);
    const onOpened = (block: Opened): void => {
      const nowMs = this.#eventTime();
      if (block === "forged") return this.peer.onFetchInvalid(fetch, from, MisconductReport_Kind.FORGED, nowMs);
      if (block && block.sequence !== request.sequence)
        return this.peer.onFetchInvalid(fetch, from, MisconductReport_Kind.REPLAYED, nowMs);
      const isNew = this.peer.onFetchResult(fetch, from, block, nowMs);
      if (block) this.#afterBlock(block, from, isNew, true);
    };
    const onAnswer = (delivery?: Delivery): void => {
      cancelTimeout();
      const wasOpen = this.#fetches.delete(fetch);
      if (delivery) this.#open(delivery, from, verify, onOpened);
      else if (wasOpen) onOpened(undefined);
    };
    const cancelTimeout = clock.after(timeoutMs, onAnswer);
    this.#fetches.set(fetch, cancelTimeout);
    const call = { limitMs: timeoutMs + ABANDON_MS, isWanted: () => this.#fetches.has(fetch), onAnswer };
    parents.fetch(from, { ...request, readsBucket: this.#readsBucket(from) }, call);
  }

  /** Verifies a delivery's block, after reading it from the bucket if the delivery is a pointer. */
  #open(delivery: Delivery, from: Contact, verify: Port.Verify, done: (block: Opened, of: Delivery) => void): void {
    const bucket = delivery.location === undefined ? undefined : this.#bucketOf(from);
    if (bucket) bucket.read(delivery, verify, done);
    else done(verify(delivery) ?? "forged", delivery);
  }

  /** Checks one sender's blocks, each against the key of its own term. */
  #verifierFor(from: Contact): Port.Verify {
    return (delivery) => {
      const block = this.#ports.keys.verify(delivery);
      if (!block) for (const observer of this.#ports.observers) observer.onForgedBlock?.(from);
      return block;
    };
  }

  #afterBlock(block: SignedBlock, from: Contact, isNew: boolean, wasFetched: boolean): void {
    for (const observer of this.#ports.observers) observer.onBlock?.(block, from, isNew, wasFetched);
    if (this.#bucketOf(from)?.takeProbe()) this.#probeBucket(block, from);
  }

  /** Tests the bucket with a block that the store has just sent, so that no viewer depends on the outcome. */
  #probeBucket({ epoch, sequence }: SignedBlock, store: Contact): void {
    const { bucket, parents } = this.#ports;
    const onAnswer = (pointer: Delivery | undefined): void => {
      if (pointer?.location !== undefined) bucket?.probe(pointer, this.#verifierFor(store));
    };
    const call = { limitMs: this.peer.config.latencyMs + ABANDON_MS, isWanted: () => true, onAnswer };
    parents.fetch(store, { epoch, sequence, readsBucket: true }, call);
  }

  /** The bucket that this sender may point to. Only the store may send an edge elsewhere for a block. */
  #bucketOf({ role }: Contact): Port.Bucket | undefined {
    return role === "store" ? this.#ports.bucket : undefined;
  }

  #readsBucket(from: Contact): boolean {
    return this.#bucketOf(from)?.isReadable ?? false;
  }
}
