import type { Contact } from "../../proto/generated/halocast/v1/contact.ts";
import type { NatStatus } from "../../proto/generated/halocast/v1/nat.ts";
import type { RegistrarMessage } from "../../proto/generated/halocast/v1/session.ts";
import type { Credential } from "../../common/model/credential.ts";
import { IN_CLUSTER, type OUTSIDE_NATS, type Position } from "../../common/model/reachability.ts";
import type { PeerAction } from "../../sidecar/core/peer/shared/actions.ts";
import { Peer, type PeerOptions } from "../../sidecar/core/peer/peer.ts";
import type { Origin } from "../../sidecar/core/registrar/membership/admission.ts";
import { Calls } from "./calls.ts";
import { Cheat, type CheatKind } from "./cheat.ts";
import { PeerSessions } from "./conversations.ts";
import { COST_MS, costMsOf, Cpu } from "./cpu.ts";
import { Link } from "./link.ts";
import { NAT_DISCOVERY_MS } from "./nat.ts";
import type { Place } from "./network.ts";
import type { HostWatcher, Session, World } from "./world.ts";
import { DISTRIBUTED_TOPOLOGIES } from "../../topologies/distributed/index.ts";

/** Every clock but the source's is up to this far off. */
const SKEW_MS = 1e7;

export interface HostOptions {
  readonly contact: Contact;
  readonly place: Place;
  /** What it declares, in place of the channel's figure; and what its link really carries. */
  readonly uploadBps?: number | undefined;
  readonly linkBps?: number | undefined;
  /** The share of a core that it may use. By default its work takes no time. */
  readonly cores?: number | undefined;
  readonly node?: string | undefined;
  /** For an outside edge. Those of a zone share a LAN. */
  readonly nat?: (typeof OUTSIDE_NATS)[number] | undefined;
  /** A store that counts a write for each block. */
  readonly hasBucket?: boolean;
  /** The zone that the overlay is told, if that is not the real one. */
  readonly toldZone?: string | undefined;
  readonly cohort?: Cohort;
}

/** What a scenario says of an edge's group. */
export interface Cohort {
  readonly name: string;
  /** They send nothing of the upload that they publish. */
  readonly areFreeRiders: boolean;
}

/** One process: the production `Peer`, with virtual sockets and timers in place of `PeerShell`'s. */
export class Host {
  readonly contact: Contact;
  readonly origin: Origin;
  readonly position: Position;
  readonly place: Place;
  readonly link: Link;
  readonly cpu: Cpu;
  readonly peer: Peer;
  readonly calls: Calls;
  readonly conversations: PeerSessions;
  readonly cohort: Cohort | undefined;
  /** While this holds for a peer, blocks that are sent to it vanish. */
  isMuteTo: (child: Host) => boolean = () => false;
  isLeaving = false;
  readonly #world: World;
  readonly #watcher: HostWatcher;
  readonly #skewMs: number;
  /** The latest of each kind, for a cheat that begins later. */
  readonly #heard = new Map<string, RegistrarMessage>();
  #cheat: Cheat | undefined;
  #natStatus: NatStatus | undefined;
  #session: Session | undefined;
  #wakeAtMs = Infinity;
  #isAlive = true;
  /** The events that wait for a frozen process. */
  #missed: ((nowMs: number) => void)[] | undefined;
  #unreportedBlocks = 0;

  constructor(world: World, options: HostOptions) {
    const { contact, place, uploadBps, linkBps = Infinity, node = "", nat, hasBucket } = options;
    this.#world = world;
    this.contact = contact;
    const { id, key } = contact;
    const lan = `lan-${place.zone || id}`;
    const invited = nat ? { invitation: key, maxUses: 1 } : { invitation: contact.role, maxUses: 0 };
    const lasting = { invitedUntilMs: 0, generation: 1, expiresAtMs: Infinity };
    const credential = {
      id,
      key,
      role: contact.role as Credential["role"],
      zone: options.toldZone ?? place.zone,
      uploadBps,
      ...invited,
      ...lasting,
    };
    this.origin = { credential, host: lan };
    this.position = nat ? { nat, lan } : contact.role === "edge" ? IN_CLUSTER : { nat: "public", lan: "" };
    this.place = place;
    this.cohort = options.cohort;
    this.link = new Link(world.clock, linkBps);
    this.cpu = new Cpu(world.clock);
    this.cpu.cores = options.cores ?? Infinity;
    this.#skewMs = contact.role === "source" ? 0 : Math.round((world.random() - 0.5) * SKEW_MS);
    const takeBucketStatus = hasBucket ? () => ({ writes: this.#takeUnreportedBlocks(), problem: "" }) : undefined;
    const natState: PeerOptions["natState"] = () => ({ natStatus: this.#natStatus, relays: [] });
    this.peer = new Peer({
      topologies: DISTRIBUTED_TOPOLOGIES,
      contact,
      node,
      random: world.random,
      takeBucketStatus,
      natState,
      levelOf: world.ranking,
    });
    this.calls = new Calls(world, this, {
      dialled: () => this.#watcher.dialled?.(),
      received: (sender, from, block, isNew) => {
        if (isNew) this.#unreportedBlocks++;
        this.#watcher.received(from, block, isNew, sender);
      },
    });
    this.conversations = new PeerSessions(world, this, (to, onBreak) => this.calls.open(to, onBreak));
    if (options.cohort?.areFreeRiders) this.turn("Withhold");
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
    return this.calls.parents;
  }

  /** Reports an event to the peer, on its own clock, and carries out what follows. */
  act(event: (nowMs: number) => void, costMs = COST_MS.event): void {
    if (!this.#isAlive) return;
    const handle = (): void => {
      if (this.#missed) this.#missed.push(event);
      else if (this.#isAlive) event(this.#world.clock.nowMs + this.#skewMs);
    };
    this.cpu.run(costMs, handle, this.#advance);
  }

  /** Changes its program; or with nothing, changes it back. */
  turn(kind: CheatKind | undefined): Cheat | undefined {
    this.#cheat = kind && new Cheat(kind, this.contact.id, () => this.parents.map(({ contact }) => contact));
    for (const [name, message] of this.#heard) {
      const told = this.#cheat?.hear(message) ?? message;
      if (name === "config") this.act((nowMs) => this.peer.onRegistrarMessage(told, nowMs));
    }
    return this.#cheat;
  }

  /** Like SIGTERM. */
  leave(): void {
    this.isLeaving = true;
    this.act((nowMs) => this.peer.leave(nowMs));
  }

  /** Like SIGKILL: its connections are reset. */
  kill(): void {
    if (!this.#isAlive) return;
    this.#isAlive = false;
    this.#missed = undefined;
    this.#world.hosts.delete(this.contact.key);
    this.calls.reset();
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

  readonly #advance = (): void => {
    if (!this.#isAlive || this.#missed) return;
    const { clock } = this.#world;
    for (const action of this.peer.advance(clock.nowMs + this.#skewMs)) {
      this.#watcher.acted(action);
      this.cpu.charge(costMsOf(action));
      if (this.#cheat) for (const twisted of this.#cheat.act(action)) this.#perform(twisted);
      else this.#perform(action);
    }
    const wakeAtMs = this.peer.wakeAtMs - this.#skewMs;
    if (wakeAtMs >= this.#wakeAtMs) return;
    this.#wakeAtMs = wakeAtMs;
    clock.at(wakeAtMs, () => {
      if (this.#wakeAtMs === wakeAtMs) this.act(() => (this.#wakeAtMs = Infinity), COST_MS.event / 3);
    });
  };

  #perform(action: PeerAction): void {
    switch (action.type) {
      case "play":
      case "lose":
        return;
      case "sendToRegistrar":
        return this.#session?.tell(action.message);
      case "sendToEdge":
        return this.conversations.say(action.from, action.to, action.message);
      case "openSession":
        this.#session = this.#world.openSession(this, {
          hear: (message) => this.#hear(message),
          closed: () => this.act((nowMs) => this.peer.onSessionClosed(nowMs)),
        });
        return;
      case "closeSession":
        return this.#session?.close();
      case "drained":
        return this.kill();
      default:
        return this.calls.perform(action);
    }
  }

  #hear(message: RegistrarMessage): void {
    const kind = message.body?.$case ?? "";
    if (kind === "welcome" || kind === "config" || kind === "assignment") this.#heard.set(kind, message);
    this.act((nowMs) => this.peer.onRegistrarMessage(this.#cheat?.hear(message) ?? message, nowMs));
    if (kind !== "natDiscovery") return;
    const value = { nat: this.position.nat, lan: "own" };
    this.#world.clock.after(value.nat === "public" ? NAT_DISCOVERY_MS.public : NAT_DISCOVERY_MS.private, () =>
      this.act(() => this.peer.sendToRegistrar({ $case: "natStatus", value: (this.#natStatus = value) })),
    );
  }

  #takeUnreportedBlocks(): number {
    const blocks = this.#unreportedBlocks;
    this.#unreportedBlocks = 0;
    return blocks;
  }
}
