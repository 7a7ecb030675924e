import type { Contact } from "../../proto/generated/halocast/v1/contact.ts";
import type { Block } from "../../proto/generated/halocast/v1/block.ts";
import type { Random } from "../../common/base/random.ts";
import type { SignedBlock } from "../../common/model/block.ts";
import type { Role } from "../../common/model/role.ts";
import type { Credential } from "../../common/model/credential.ts";
import { IN_CLUSTER, type Position, type TestedNat } from "../../common/model/reachability.ts";
import type { PeerAction } from "../../sidecar/core/peer/shared/actions.ts";
import type { PeerOptions } from "../../sidecar/core/peer/peer-options.ts";
import { UploadShares } from "../../sidecar/core/peer/upload/upload-shares.ts";
import type { Origin } from "../../sidecar/core/registrar/membership/admission.ts";
import type { Finding, RegistrarAction } from "../../sidecar/core/registrar/state/actions.ts";
import { PeerDriver, type PeerPorts } from "../../sidecar/drivers/peer-driver.ts";
import type { EdgeListener, OpenSession, PeerObserver } from "../../sidecar/drivers/ports.ts";
import { TrackSet, type TrackPeer, type TrackWiring } from "../../sidecar/drivers/track-set.ts";
import { DISTRIBUTED_TOPOLOGIES } from "../../topologies/distributed/index.ts";
import { VIRTUAL_KEYS, VirtualBlocks } from "./blocks.ts";
import { Cheat, type CheatKind } from "./cheat.ts";
import { VirtualConnections } from "./connections.ts";
import { COST_MS, costMsOf, Cpu } from "./cpu.ts";
import { VirtualEdgeSessions } from "./edge-sessions.ts";
import { Link } from "./link.ts";
import { VirtualNatDiscovery, type WaysIn } from "./nat-discovery.ts";
import type { Place } from "./network.ts";
import type { Medium } from "./pipe.ts";
import { WrappedPeer } from "./wrapped-peer.ts";

/** Every clock but the source's is up to this far off. */
const SKEW_MS = 1e7;

export interface HostOptions extends WaysIn {
  readonly contact: Contact;
  readonly place: Place;
  /** The upload that the host declares, in place of the channel's figure; and what its link really carries. */
  readonly uploadBps?: number | undefined;
  readonly isUploadAuto?: boolean | undefined;
  readonly linkBps?: number | undefined;
  /** The share of a core that the host may use. By default its work takes no time. */
  readonly cores?: number | undefined;
  readonly node?: string | undefined;
  /** Whether an edge has a viewer at first. Without this it sends no Demand, as an edge of the first release. */
  readonly isWatched?: boolean | undefined;
  /** The NAT of an outside edge. The outside edges of a zone share a LAN. */
  readonly nat?: TestedNat | undefined;
  /** Makes a store count a write to its bucket for each block. */
  readonly hasBucket?: boolean;
  /** The zone that the overlay is told, if that is not the real one. */
  readonly toldZone?: string | undefined;
  /** The edge's group in the scenario. Free riders send nothing of the upload that they publish. */
  readonly cohort?: { readonly name: string; readonly areFreeRiders: boolean };
}

/** Sees what one host does, from outside. */
export interface HostWatcher {
  /** Takes each action of the peer of track 0, and each of the renditions' peers. */
  acted(action: PeerAction): void;
  actedInRendition?(action: PeerAction, track: number): void;
  /** The host has opened a connection to another peer. */
  dialled?(): void;
  /** An edge has got its first viewer, or has been without one for the linger. */
  watched?(isWatched: boolean): void;
  received(from: Contact, block: SignedBlock, isNew: boolean): void;
  ended(): void;
}

/** Sees what a swarm does, from outside. */
export interface Watcher {
  started(host: Host): HostWatcher;
  /** Takes each block that the encoder gives, whether or not a source is there to take it. */
  encoded(block: Block): void;
  /** Takes one batch of the registrar's actions, each with the host that it is for. */
  directed(actions: readonly [Host, RegistrarAction][], registrar: object): void;
  found(finding: Finding): void;
}

/** What a host needs from the swarm round it. */
export interface World extends Medium {
  readonly random: Random;
  readonly watcher: Watcher;
  /** Replaces the market levels and the strata by which edges are ranked, in an experiment. */
  readonly ranking: (() => number) | undefined;
  /** Without a Service the sources share one port, as in `halocast run`, and only the active one listens on it. */
  readonly hasService: boolean;
  /** The living hosts, by key. */
  readonly hosts: Map<string, Host>;
  openSession(host: Host, ...rest: Parameters<OpenSession>): ReturnType<OpenSession>;
}

/** What a source's process has beside its peer. */
export interface SourceProcess {
  onWelcome(epoch: number): void;
  leave(): void;
  /** Ends it with the host. */
  close(): void;
}

/** A host's peer in one track's swarm. */
interface VirtualTrack extends TrackPeer {
  readonly peer: WrappedPeer;
  readonly blocks: VirtualBlocks;
  readonly edgeSessions: VirtualEdgeSessions;
}

/** One simulated process: the production peer and its driver, on a virtual clock, CPU and network. */
export class Host {
  readonly contact: Contact;
  readonly origin: Origin;
  readonly position: Position;
  readonly discovery: VirtualNatDiscovery;
  readonly place: Place;
  readonly cohort: HostOptions["cohort"];
  readonly link: Link;
  readonly cpu: Cpu;
  readonly tracks: TrackSet<VirtualTrack>;
  /** The peer of track 0, and its driver. */
  readonly peer: WrappedPeer;
  readonly driver: PeerDriver;
  readonly uploadShares = new UploadShares();
  /** While this holds for a child, the blocks that are sent to that child vanish. */
  isMuteTo: (child: Pick<Host, "contact">) => boolean = () => false;
  isLeaving = false;
  /** The rest of the process, if the host is a source. */
  source: SourceProcess | undefined;
  readonly #world: World;
  readonly #watcher: HostWatcher;
  readonly #skewMs: number;
  #alarmAtMs = Infinity;
  #isAlive = true;
  /** The events that wait for a frozen process. Invariant: this is set exactly while the process is frozen. */
  #missed: ((nowMs: number) => void)[] | undefined;
  #unreportedWrites = 0;

  constructor(world: World, options: HostOptions) {
    const { contact, place, linkBps = Infinity, node = "", nat, hasBucket } = options;
    const lan = `lan-${place.zone || contact.id}`;
    this.#world = world;
    this.contact = contact;
    this.origin = { credential: credentialFor(options), host: lan };
    this.position = nat
      ? { nat, lan, isConfined: options.isConfined }
      : contact.role === "edge"
        ? IN_CLUSTER
        : { nat: "public", lan: "" };
    this.discovery = new VirtualNatDiscovery(this.position, Number(contact.key.replace(/\D/g, "")), options, {
      after: (delayMs, callback) => world.clock.after(delayMs, () => this.act(callback)),
      tell: (body) => {
        const tracks = body?.$case === "natStatus" ? this.tracks.all : [this.tracks.main];
        for (const { driver } of tracks) driver.sendToRegistrar(body);
      },
      of: (key) => world.hosts.get(key)?.discovery,
    });
    this.place = place;
    this.cohort = options.cohort;
    this.link = new Link(world.clock, linkBps);
    this.cpu = new Cpu(world.clock);
    this.cpu.cores = options.cores ?? Infinity;
    this.#skewMs = contact.role === "source" ? 0 : Math.round((world.random() - 0.5) * SKEW_MS);
    const peerOptions: PeerOptions = {
      contact,
      node,
      random: world.random,
      topologies: DISTRIBUTED_TOPOLOGIES,
      levelOf: world.ranking,
      takeBucketStatus: hasBucket ? () => ({ writes: this.#takeUnreportedWrites(), problem: "" }) : undefined,
      natState: () => ({ natStatus: this.discovery.status, relays: [] }),
    };
    const connections = new VirtualConnections(world, this, () => this.#watcher.dialled?.());
    const { isWatched } = options;
    this.tracks = new TrackSet({
      role: contact.role as Role,
      uploadShares: this.uploadShares,
      wish: isWatched === undefined ? undefined : { isWatched, lookBackMs: 0 },
      openSession: (listener, target) =>
        world.openSession(
          this,
          {
            onMessage: (message) => this.act(() => listener.onMessage(message)),
            onClosed: (reason) => this.act(() => listener.onClosed(reason)),
          },
          target,
        ),
      start: (wiring) => this.#startTrack(wiring, peerOptions, connections),
      onDrained: () => this.kill(),
    });
    this.peer = this.tracks.main.peer;
    this.driver = this.tracks.main.driver;
    if (options.cohort?.areFreeRiders) this.turn("Withhold");
    this.#watcher = world.watcher.started(this);
    if (options.isWatched === false) this.#watcher.watched?.(false);
    world.hosts.set(contact.key, this);
    world.clock.after(0, () => this.act(() => undefined));
  }

  get isAlive(): boolean {
    return this.#isAlive;
  }

  get isFrozen(): boolean {
    return this.#missed !== undefined;
  }

  /** The living hosts that this one has open feeds from. */
  get parents(): Host[] {
    return this.driver.parents.flatMap(({ key }) => this.#world.hosts.get(key) ?? []);
  }

  /** Runs an event in this process once it has CPU and is not frozen, and then advances the driver. */
  act(event: (nowMs: number) => void, costMs = COST_MS.event): void {
    if (!this.#isAlive) return;
    const handle = (): void => {
      if (this.#missed) this.#missed.push(event);
      else if (this.#isAlive) event(this.#world.clock.nowMs + this.#skewMs);
    };
    this.cpu.run(costMs, handle, this.#advance);
  }

  /** Turns the host into a cheat of this kind, or back into an honest peer. */
  turn(kind: CheatKind | undefined): Cheat | undefined {
    const cheat = kind && new Cheat(kind, this.contact.id, () => this.driver.parents);
    const config = this.peer.setCheat(cheat);
    if (config) this.act((nowMs) => this.peer.onRegistrarMessage(config, nowMs));
    return cheat;
  }

  /** Gives an edge a viewer, or takes its last one away. The linger is the caller's. */
  setWatched(isWatched: boolean, lookBackMs = 0): void {
    this.#watcher.watched?.(isWatched);
    this.act(() => this.tracks.setChannelWatched(isWatched, lookBackMs));
  }

  inTrack(track: number): VirtualTrack | undefined {
    return this.tracks.get(track);
  }

  /** Begins a graceful departure, as SIGTERM does. */
  leave(): void {
    this.isLeaving = true;
    this.act(() => (this.source ?? this.tracks).leave());
  }

  /** Ends the process and resets its connections, as SIGKILL does. */
  kill(): void {
    if (!this.#isAlive) return;
    this.#isAlive = false;
    this.#missed = undefined;
    this.#world.hosts.delete(this.contact.key);
    this.tracks.close();
    this.source?.close();
    this.#watcher.ended();
  }

  /** Stops the process without a word to anyone, as SIGSTOP or a loss of power does. */
  freeze(): void {
    if (this.#isAlive) this.#missed ??= [];
  }

  thaw(): void {
    const missed = this.#missed;
    this.#missed = undefined;
    if (missed) this.act((nowMs) => missed.forEach((event) => event(nowMs)));
  }

  readonly #advance = (): void => {
    for (const { driver } of this.tracks.all) if (this.#isAlive && !this.#missed) driver.advance();
  };

  #startTrack(wiring: TrackWiring, options: PeerOptions, connections: VirtualConnections<Host>): VirtualTrack {
    const { track, demand, openSession } = wiring;
    const { clock } = this.#world;
    const ofChannel = track === 0 ? options : { ...options, takeBucketStatus: undefined };
    const peer = new WrappedPeer({ ...ofChannel, demand }, (action) => {
      if (track === 0) this.#watcher.acted(action);
      else this.#watcher.actedInRendition?.(action, track);
      this.cpu.charge(costMsOf(action));
    });
    const observer: PeerObserver = {
      onRegistrarMessage: ({ body }) => {
        if (track === 0) this.discovery.onRegistrarMessage({ body });
        if (track === 0 && body?.$case === "welcome") this.source?.onWelcome(body.value.epoch);
      },
      onBlock: (block, from, isNew) => {
        if (isNew) this.#unreportedWrites++;
        this.#watcher.received(from, block, isNew);
      },
    };
    const blocks = new VirtualBlocks(clock, this, connections, track);
    const listener: EdgeListener = {
      onEdgeMessage: (from, message) => driver.onEdgeMessage(from, message),
      onEdgeUnreachable: (id) => driver.onEdgeUnreachable(id),
    };
    const edgeSessions = new VirtualEdgeSessions(clock, this, connections, track, listener);
    const driver: PeerDriver = new PeerDriver(peer, () => ({
      ...this.#timers(),
      openSession,
      parents: blocks,
      children: blocks,
      edges: edgeSessions,
      keys: VIRTUAL_KEYS,
      observers: [wiring.observer, observer],
    }));
    const close = (): void => {
      blocks.close();
      driver.close();
    };
    return { peer, driver, blocks, edgeSessions, close };
  }

  #timers(): Pick<PeerPorts, "clock" | "alarm"> {
    const world = this.#world;
    return {
      clock: {
        now: () => world.clock.nowMs + this.#skewMs,
        after: (delayMs, callback) => {
          let isCancelled = false;
          world.clock.after(delayMs, () => isCancelled || this.act(() => callback()));
          return () => (isCancelled = true);
        },
      },
      // `act` advances the driver after every event, and never once the process has ended.
      alarm: { soon: () => undefined, by: (atMs) => this.#setAlarm(atMs - this.#skewMs), stop: () => undefined },
    };
  }

  #setAlarm(atMs: number): void {
    if (atMs >= this.#alarmAtMs) return;
    this.#alarmAtMs = atMs;
    this.#world.clock.at(atMs, () => {
      if (this.#alarmAtMs === atMs) this.act(() => (this.#alarmAtMs = Infinity), COST_MS.event / 3);
    });
  }

  #takeUnreportedWrites(): number {
    const writes = this.#unreportedWrites;
    this.#unreportedWrites = 0;
    return writes;
  }
}

/** What the host's certificate would say. Each outside edge has an invitation of its own, and nothing expires. */
function credentialFor({
  contact: { id, key, role },
  place,
  toldZone,
  uploadBps,
  isUploadAuto,
  nat,
}: HostOptions): Credential {
  const invited = nat ? { invitation: key, maxUses: 1 } : { invitation: role, maxUses: 0 };
  const lasting = { invitedUntilMs: 0, generation: 1, expiresAtMs: Infinity };
  return {
    id,
    key,
    role: role as Credential["role"],
    zone: toldZone ?? place.zone,
    uploadBps,
    isUploadAuto,
    ...invited,
    ...lasting,
  };
}
