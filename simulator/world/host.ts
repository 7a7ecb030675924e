import type { Contact } from "../../proto/generated/halocast/v1/contact.ts";
import type { Whereabouts } from "../../proto/generated/halocast/v1/nat.ts";
import { Grievance_Kind, type RegistrarMessage } from "../../proto/generated/halocast/v1/session.ts";
import { wireBytes, type HeldBlock, type SignedBlock } from "../../sidecar/overlay/block.ts";
import type { Envelope } from "../../sidecar/overlay/detection/link-watch.ts";
import type { Credential } from "../../sidecar/overlay/credential.ts";
import { IN_CLUSTER, type OUTSIDE_NATS, type Position } from "../../sidecar/overlay/nat/links.ts";
import type { PeerAction } from "../../sidecar/overlay/peer/actions.ts";
import { Peer, type PeerOptions } from "../../sidecar/overlay/peer/peer.ts";
import type { Origin } from "../../sidecar/overlay/registrar/admission.ts";
import { Cheat, isForged, type CheatKind } from "./cheat.ts";
import { Conversations } from "./conversations.ts";
import { Link } from "./link.ts";
import { SCOUTING_MS, tripsToOpen } from "./nat.ts";
import type { Place } from "./network.ts";
import { Pipe } from "./pipe.ts";
import { REFUSAL_MS, type HostWatcher, type Session, type World } from "./world.ts";

/** Every clock but the source's is up to this far off. */
const SKEW_MS = 1e7;
/** A beat's fields, and the frame headers. */
const BEAT_BYTES = 52;

export interface HostOptions {
  readonly contact: Contact;
  readonly place: Place;
  /** What it declares, in place of the channel's figure; and what its link really carries. */
  readonly uploadBps?: number | undefined;
  readonly linkBps?: number | undefined;
  readonly node?: string | undefined;
  /** For an outside edge. Those of a zone share a LAN. */
  readonly nat?: (typeof OUTSIDE_NATS)[number] | undefined;
  /** A store that counts a write for each block. */
  readonly hasBucket?: boolean;
}

interface Child {
  send(held: HeldBlock, envelope: Envelope): void;
  beat?(envelope: Envelope): void;
  end(): void;
}

type Action<Type> = Extract<PeerAction, { type: Type }>;

/** One process: the production `Peer`, with virtual sockets and timers in place of `PeerShell`'s. */
export class Host {
  readonly contact: Contact;
  readonly origin: Origin;
  readonly position: Position;
  readonly place: Place;
  readonly link: Link;
  readonly peer: Peer;
  readonly conversations: Conversations;
  /** While this holds for a peer, blocks that are sent to it vanish. */
  isMuteTo: (child: Host) => boolean = () => false;
  readonly #world: World;
  readonly #watcher: HostWatcher;
  readonly #skewMs: number;
  readonly #feeds = new Map<number, { parent: Host; cancel(): void }>();
  readonly #children = new Map<number, Child>();
  /** When the connection to each is open. */
  readonly #dialled = new WeakMap<Host, number>();
  /** The latest of each kind, for a cheat that begins later. */
  readonly #heard = new Map<string, RegistrarMessage>();
  #cheat: Cheat | undefined;
  #whereabouts: Whereabouts | undefined;
  #session: Session | undefined;
  #nextChild = 1;
  #wakeAtMs = Infinity;
  #isAlive = true;
  /** The events that wait for a frozen process. */
  #missed: ((nowMs: number) => void)[] | undefined;
  #unreportedBlocks = 0;

  constructor(world: World, { contact, place, uploadBps, linkBps = Infinity, node = "", nat, hasBucket }: HostOptions) {
    this.#world = world;
    this.contact = contact;
    const { id, key } = contact;
    const lan = `lan-${place.zone || id}`;
    const invited = nat ? { invitation: key, seats: 1 } : { invitation: contact.role, seats: 0 };
    const lasting = { invitedUntilMs: 0, generation: 1, expiresAtMs: Infinity };
    const credential = {
      id,
      key,
      role: contact.role as Credential["role"],
      zone: place.zone,
      uploadBps,
      ...invited,
      ...lasting,
    };
    this.origin = { credential, host: lan };
    this.position = nat ? { nat, lan } : contact.role === "edge" ? IN_CLUSTER : { nat: "public", lan: "" };
    this.place = place;
    this.link = new Link(world.clock, linkBps);
    this.#skewMs = contact.role === "source" ? 0 : Math.round((world.random() - 0.5) * SKEW_MS);
    const bucketNews = hasBucket ? () => ({ writes: this.#takeUnreportedBlocks(), problem: "" }) : undefined;
    const outlook: PeerOptions["outlook"] = () => ({ whereabouts: this.#whereabouts, relays: [] });
    this.peer = new Peer({ contact, node, random: world.random, bucketNews, outlook });
    this.conversations = new Conversations(world, this, (to, onBreak) => {
      const { other, trips = 0 } = this.#reach(to) ?? {};
      return other && { other, ...this.#dial(other, trips, onBreak) };
    });
    this.#watcher = world.watcher.started(this);
    world.hosts.set(contact.key, this);
    world.clock.after(0, () => this.act(() => undefined));
  }

  get isAlive(): boolean {
    return this.#isAlive;
  }

  get isFrozen(): boolean {
    return this.#missed !== undefined;
  }

  get parents(): Host[] {
    return [...this.#feeds.values()].map(({ parent }) => parent);
  }

  /** Reports an event to the peer, on its own clock, and carries out what follows. */
  act(event: (nowMs: number) => void): void {
    if (!this.#isAlive) return;
    if (this.#missed) return void this.#missed.push(event);
    event(this.#world.clock.nowMs + this.#skewMs);
    this.#advance();
  }

  /** Changes its program; or with nothing, changes it back. */
  turn(kind: CheatKind | undefined): Cheat | undefined {
    this.#cheat = kind && new Cheat(kind, this.contact.id);
    for (const [name, message] of this.#heard) {
      const told = this.#cheat?.hear(message) ?? message;
      if (name === "terms") this.act((nowMs) => this.peer.hear(told, nowMs));
    }
    return this.#cheat;
  }

  /** Like SIGTERM. */
  leave(): void {
    this.act((nowMs) => this.peer.leave(nowMs));
  }

  /** Like SIGKILL: its connections are reset. */
  kill(): void {
    if (!this.#isAlive) return;
    this.#isAlive = false;
    this.#missed = undefined;
    this.#world.hosts.delete(this.contact.key);
    for (const child of this.#children.values()) child.end();
    for (const feed of this.#feeds.values()) feed.cancel();
    this.conversations.reset();
    this.#session?.close();
    this.#watcher.ended();
  }

  /** Like SIGSTOP, or a loss of power: nobody is told. */
  freeze(): void {
    if (this.#isAlive) this.#missed ??= [];
  }

  thaw(): void {
    const missed = this.#missed;
    this.#missed = undefined;
    if (missed) this.act((nowMs) => missed.forEach((event) => event(nowMs)));
  }

  #advance(): void {
    const { clock } = this.#world;
    for (const action of this.peer.advance(clock.nowMs + this.#skewMs)) {
      this.#watcher.acted(action);
      if (this.#cheat) for (const twisted of this.#cheat.act(action)) this.#perform(twisted);
      else this.#perform(action);
    }
    const wakeAtMs = this.peer.wakeAtMs - this.#skewMs;
    if (wakeAtMs >= this.#wakeAtMs) return;
    this.#wakeAtMs = wakeAtMs;
    clock.at(wakeAtMs, () => {
      if (this.#wakeAtMs === wakeAtMs) this.act(() => (this.#wakeAtMs = Infinity));
    });
  }

  #perform(action: PeerAction): void {
    switch (action.type) {
      case "send":
        return this.#children.get(action.child)?.send(action.held, action.envelope);
      case "beat":
        return this.#children.get(action.child)?.beat?.(action.envelope);
      case "play":
      case "lose":
        return;
      case "tell":
        return this.#session?.tell(action.message);
      case "note":
        return this.conversations.say(action.from, action.to, action.note);
      case "openSession":
        this.#session = this.#world.openSession(this, {
          hear: (message) => this.#hear(message),
          closed: () => this.act((nowMs) => this.peer.sessionClosed(nowMs)),
        });
        return;
      case "closeSession":
        return this.#session?.close();
      case "subscribe":
        return this.#subscribe(action);
      case "unsubscribe":
        return this.#feeds.get(action.feed)?.cancel();
      case "prepare":
        return this.#prepare(action.peer);
      case "fetch":
        return this.#fetch(action);
      case "refuse":
        return this.#children.get(action.child)?.end();
      case "drained":
        return this.kill();
    }
  }

  #hear(message: RegistrarMessage): void {
    const kind = message.body?.$case ?? "";
    if (kind === "welcome" || kind === "terms" || kind === "assignment") this.#heard.set(kind, message);
    this.act((nowMs) => this.peer.hear(this.#cheat?.hear(message) ?? message, nowMs));
    if (kind !== "scouting") return;
    const value = { nat: this.position.nat, lan: "own" };
    this.#world.clock.after(value.nat === "public" ? SCOUTING_MS.public : SCOUTING_MS.private, () =>
      this.act(() => this.peer.tell({ $case: "whereabouts", value: (this.#whereabouts = value) })),
    );
  }

  /** The host, if it lives and the NATs let this one through to it. */
  #reach({ key, approach }: Contact): { other: Host; trips: number } | undefined {
    const other = this.#world.hosts.get(key);
    const trips = other && tripsToOpen(this.position, other.position, approach);
    return other && trips !== undefined ? { other, trips } : undefined;
  }

  #subscribe({ feed, parent: contact, subscription }: Action<"subscribe">): void {
    const broke = (): void => this.act((nowMs) => this.peer.feedBroke(feed, nowMs));
    const { other: parent, trips = 0 } = this.#reach(contact) ?? {};
    if (!parent) return this.#world.clock.after(REFUSAL_MS, broke);
    const child = parent.#nextChild++;
    const left = (): void => {
      down.isOpen = false;
      if (parent.#children.delete(child)) parent.act(() => parent.peer.childLeft(child));
    };
    const { up, down } = this.#dial(parent, trips, () => [left, broke].forEach((end) => end()));
    let isWanted = true;
    const cancel = (): void => {
      isWanted = false;
      this.#feeds.delete(feed);
      up.signal(left);
    };
    const send = ({ block }: HeldBlock, envelope: Envelope): void => {
      if (parent.isMuteTo(this)) return;
      const arrive = (nowMs: number): void =>
        isForged(block)
          ? this.peer.feedForged(feed, nowMs)
          : this.#count(contact, block, this.peer.pushed(feed, block, envelope, nowMs));
      down.send(wireBytes(block), () => isWanted && this.act(arrive));
    };
    const beat = (envelope: Envelope): void =>
      down.send(BEAT_BYTES, () => isWanted && this.act((nowMs) => this.peer.beat(feed, envelope, nowMs)));
    const end = (): void => {
      down.isOpen = false;
      parent.#children.delete(child);
      down.signal(broke);
    };
    this.#feeds.set(feed, { parent, cancel });
    up.signal(() => {
      if (!parent.#isAlive) return end();
      parent.#children.set(child, { send, beat, end });
      parent.act((nowMs) => parent.peer.childSubscribed(child, this.origin.credential, subscription, nowMs));
    });
  }

  #fetch({ fetch, from, request, timeoutMs }: Action<"fetch">): void {
    let isAnswered = false;
    const answer = (block?: SignedBlock): void => {
      if (isAnswered) return;
      isAnswered = true;
      this.act((nowMs) => {
        if (block && isForged(block)) return this.peer.fetchCheated(fetch, from, Grievance_Kind.FORGED, nowMs);
        const isNew = this.peer.fetched(fetch, from, block, nowMs);
        if (block) this.#count(from, block, isNew);
      });
    };
    const { other, trips = 0 } = this.#reach(from) ?? {};
    if (!other) return this.#world.clock.after(REFUSAL_MS, answer);
    const child = other.#nextChild++;
    const { up, down } = this.#dial(other, trips, answer);
    const end = (): void => {
      other.#children.delete(child);
      down.signal(answer);
    };
    const send = ({ block }: HeldBlock): void => {
      other.#children.delete(child);
      if (!other.isMuteTo(this)) down.send(wireBytes(block), () => answer(block));
    };
    this.#world.clock.after(timeoutMs, () => {
      down.isOpen = false;
      answer();
    });
    up.signal(() => {
      if (!other.#isAlive) return end();
      other.#children.set(child, { send, end });
      other.act((nowMs) => other.peer.childAsked(child, this.origin.credential, request, nowMs));
    });
  }

  #prepare(peer: Contact): void {
    const { other, trips = 0 } = this.#reach(peer) ?? {};
    if (other) this.#dial(other, trips, () => undefined);
  }

  #dial(other: Host, trips: number, onBreak: () => void): { up: Pipe; down: Pipe } {
    const up = new Pipe(this.#world, this, other, onBreak);
    const openAtMs = this.#dialled.get(other);
    if (openAtMs === undefined) this.#dialled.set(other, up.handshake(trips));
    else up.await(openAtMs);
    return { up, down: new Pipe(this.#world, other, this, onBreak) };
  }

  #count(from: Contact, block: SignedBlock, isNew: boolean): void {
    if (isNew) this.#unreportedBlocks++;
    this.#watcher.received(from, block, isNew);
  }

  #takeUnreportedBlocks(): number {
    const blocks = this.#unreportedBlocks;
    this.#unreportedBlocks = 0;
    return blocks;
  }
}
