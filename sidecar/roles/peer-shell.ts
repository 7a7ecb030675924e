import type { Delivery } from "../../proto/generated/halocast/v1/block.ts";
import type { Contact, PeerMessage, Terms, Welcome } from "../../proto/generated/halocast/v1/session.ts";
import type { Shelf } from "../bucket/shelf.ts";
import type { SignedBlock } from "../overlay/block.ts";
import type { PeerAction, Playout } from "../overlay/peer/actions.ts";
import { Peer, type PeerOptions } from "../overlay/peer/peer.ts";
import { BlocksServer } from "../transport/blocks-server.ts";
import { Parents } from "../transport/parents.ts";
import type { OpenSession, Session } from "../transport/session.ts";
import { Alarm, now } from "../alarm.ts";
import { Inflow } from "./inflow.ts";
import type { Pod, Running } from "./pod.ts";

export interface ShellOptions extends Partial<Pick<PeerOptions, "node" | "zone" | "uploadBps" | "listed">> {
  readonly openSession: OpenSession;
  /** A store's bucket. */
  readonly shelf?: Shelf;
  readonly onPlayout?: (playout: Playout) => void;
  readonly onReceived?: (from: string, bytes: number) => void;
}

type Action<Type> = Extract<PeerAction, { type: Type }>;

/** Runs a `Peer` on real sockets and timers. Every block is verified before the peer sees it. */
export class PeerShell implements Running {
  readonly #pod: Pod;
  readonly #options: ShellOptions;
  readonly #peer: Peer;
  readonly #inflow: Inflow;
  readonly #children: BlocksServer;
  readonly #parents = new Parents();
  readonly #feeds = new Map<number, () => void>();
  readonly #alarm = new Alarm(() => this.#advance());
  #session: Session<PeerMessage> | undefined;
  #sessionProblem: string | undefined;
  #onDrained: (() => void) | undefined;

  constructor(pod: Pod, options: ShellOptions) {
    const { node = "", zone = "", uploadBps, listed, shelf } = options;
    this.#pod = pod;
    this.#options = options;
    this.#inflow = new Inflow(pod);
    const bucketNews = shelf && (() => shelf.takeNews());
    this.#peer = new Peer({ contact: pod.contact, node, zone, uploadBps, listed, bucketNews, random: Math.random });
    this.#children = new BlocksServer(pod.grpc, {
      subscribed: (child, subscription) => this.#event().childSubscribed(child, subscription, now()),
      left: (child) => this.#event().childLeft(child),
      asked: (child, request) => this.#event().childAsked(child, request, now()),
      locate: (block) => shelf?.locate(block),
    });
    pod.metrics.gauge("children", () => this.children);
    pod.metrics.gauge("budget", () => this.terms.uploadBps / 8);
    pod.metrics.gauge("profiled", () => (this.terms.profiledBps ?? this.terms.uploadBps) / 8);
    this.#advance();
  }

  get ready(): boolean {
    return this.#peer.ready;
  }

  get terms(): Terms {
    return this.#peer.terms;
  }

  get children(): number {
    return this.#peer.children;
  }

  /** On this process's clock. */
  deadlineOf(block: SignedBlock): number {
    return this.#peer.deadlineOf(block, now());
  }

  publish(block: SignedBlock): void {
    this.#event().publish(block, now());
  }

  drain(): Promise<void> {
    this.#event().leave(now());
    return new Promise((resolve) => (this.#onDrained = resolve));
  }

  close(): void {
    this.#alarm.stop();
    this.#session?.close("the pod is stopping");
    for (const cancel of this.#feeds.values()) cancel();
    this.#parents.close();
  }

  /** The peer, for reporting an event to it. Its actions follow once the ready I/O has been read. */
  #event(): Peer {
    this.#alarm.soon();
    return this.#peer;
  }

  #advance(): void {
    for (const action of this.#peer.advance(now())) this.#perform(action);
    this.#alarm.by(this.#peer.wakeAtMs);
  }

  #perform(action: PeerAction): void {
    switch (action.type) {
      case "openSession":
        return this.#openSession();
      case "closeSession":
        this.#noteSessionProblem("the registrar is silent");
        return this.#session?.close("the registrar is silent");
      case "tell":
        return this.#session?.tell(action.message);
      case "subscribe":
        return this.#subscribe(action);
      case "unsubscribe":
        this.#feeds.get(action.feed)?.();
        return void this.#feeds.delete(action.feed);
      case "fetch":
        return this.#fetch(action);
      case "send": {
        const role = this.#children.send(action.child, action.held, action.envelope);
        if (role) this.#pod.metrics.sent.labels(role).inc(action.held.block.payload.length);
        return;
      }
      case "beat":
        return this.#children.beat(action.child, action.envelope);
      case "refuse":
        return this.#children.refuse(action.child);
      case "play":
      case "lose":
        return this.#options.onPlayout?.(action);
      case "drained":
        return this.#onDrained?.();
    }
  }

  #openSession(): void {
    this.#session = this.#options.openSession({
      hear: (message) => {
        if (message.body?.$case === "welcome") this.#noteWelcome(message.body.value);
        this.#event().hear(message, now());
      },
      closed: (reason) => {
        this.#noteSessionProblem(reason);
        this.#event().sessionClosed(now());
      },
    });
  }

  #noteWelcome({ epoch, publicKey }: Welcome): void {
    this.#pod.log.info({ epoch }, "joined the channel");
    this.#sessionProblem = undefined;
    // A sidecar in a user's pod outlives a channel that is deleted and made again. It reads the key when it starts.
    if (publicKey !== this.#pod.options.publicKey) {
      this.#pod.fail("the source signs with another key than this pod's. Restart with the channel's present key.");
    }
  }

  /** The peer retries twice a second, so only the first failure of a run is logged. */
  #noteSessionProblem(reason: string): void {
    if (this.#sessionProblem === undefined) this.#pod.log.warn({ reason }, "no session with the registrar; retrying");
    this.#sessionProblem = reason;
  }

  #subscribe({ feed, parent, subscription }: Action<"subscribe">): void {
    const broke = (): void => this.#event().feedBroke(feed, now());
    const onDelivery = (delivery: Delivery): void => {
      const isBeat = delivery.block.length + delivery.signature.length === 0 && delivery.location === undefined;
      if (isBeat) return this.#event().beat(feed, delivery, now());
      this.#inflow.open(delivery, parent, this.#bucketTimeoutMs, (block) => {
        if (block) this.#count(block, parent, this.#event().pushed(feed, block, delivery, now()));
        else broke();
      });
    };
    const asked = { ...subscription, readsBucket: !subscription.urgent && this.#inflow.readsBucket(parent) };
    this.#feeds.set(feed, this.#parents.subscribe(parent.address, asked, onDelivery, broke));
  }

  #fetch({ fetch, from, request, timeoutMs }: Action<"fetch">): void {
    const done = (block: SignedBlock | undefined): void => {
      const filled = this.#event().fetched(fetch, from, block, now());
      if (block) this.#count(block, from, filled);
      if (filled) this.#pod.metrics.repairs.labels(from.role).inc();
    };
    const asked = { ...request, readsBucket: this.#inflow.readsBucket(from) };
    this.#parents.fetch(from.address, asked, timeoutMs, (delivery) => {
      if (delivery) this.#inflow.open(delivery, from, this.#bucketTimeoutMs, done);
      else done(undefined);
    });
  }

  /** A bucket that is slower than this leaves no time to ask again. */
  get #bucketTimeoutMs(): number {
    return this.terms.latencyMs / 4;
  }

  #count(block: SignedBlock, from: Contact, wasNew: boolean): void {
    const { payload } = block;
    if (wasNew) this.#options.shelf?.put(block);
    this.#pod.metrics.received.labels(from.role).inc(payload.length);
    if (!wasNew) this.#pod.metrics.duplicates.inc(payload.length);
    this.#options.onReceived?.(from.role, payload.length);
  }
}
