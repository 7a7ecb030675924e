import type { Catalogue, CatalogueTrack, Demand } from "../../proto/generated/halocast/v1/demand.ts";
import type { RegistrarMessage } from "../../proto/generated/halocast/v1/session.ts";
import type { SignedBlock } from "../../common/model/block.ts";
import type { PlayoutTotals } from "../../common/model/playout-clock.ts";
import { isRented, type Role } from "../../common/model/role.ts";
import { MAX_TRACK } from "../../common/model/swarm.ts";
import type { Peer } from "../core/peer/peer.ts";
import { ChannelPlayoutTime } from "../core/peer/playout/channel-playout-time.ts";
import type { UploadShares } from "../core/peer/upload/upload-shares.ts";
import type { PeerDriver } from "./peer-driver.ts";
import type { OpenSession, PeerObserver } from "./ports.ts";
import { SwarmDemand } from "./swarm-demand.ts";
import { TrackSessions } from "./track-sessions.ts";

/** The most blocks of one rendition that a source keeps while its own peer joins that rendition's registrar. */
const MAX_UNPUBLISHED = 4096;

/** The longest that a source waits for a budget for track 0. The video must not depend on the registrar. */
const BUDGET_WAIT_MS = 250;

type Wish = Pick<Demand, "isWatched" | "lookBackMs">;

/** A process's peer in one track's swarm, with its ports. */
export interface TrackPeer {
  readonly driver: PeerDriver;
  close(): void;
}

/** What the peer of a track must be wired to, beside the ports that its process gives it. */
export interface TrackWiring {
  readonly track: number;
  readonly openSession: OpenSession;
  readonly observer: PeerObserver;
  /** As in `PeerOptions`. */
  readonly demand: Demand | undefined;
}

export interface TrackSetOptions<Track> {
  readonly role: Role;
  readonly openSession: OpenSession;
  readonly uploadShares: UploadShares;
  /** What an edge wants of track 0 at first. Without it, the process sends no Demand. */
  readonly wish: Wish | undefined;
  /** Makes a track's peer. It must do nothing before its alarm rings. */
  start(wiring: TrackWiring): Track;
  onCatalogue?(catalogue: Catalogue): void;
  /** The process has left every swarm, and may end. */
  onDrained(): void;
}

interface Membership<Track> {
  readonly peer: Track;
  readonly demand: SwarmDemand | undefined;
  isLeaving: boolean;
  /** Whether a source's peer can take the track's blocks. */
  isReady: boolean;
}

/**
 * Keeps a process in the swarms of one channel that it belongs to, in a pod and in the simulator alike. It is always in
 * that of track 0, whose registrar sends the catalogue. The source, the store and portals are in every rendition's too,
 * angels and helpers in those that are watched, and an edge in those that it watches or may be asked to lend to.
 */
export class TrackSet<Track extends TrackPeer = TrackPeer> {
  readonly #main: Membership<Track>;
  readonly #options: TrackSetOptions<Track>;
  readonly #sessions: TrackSessions;
  readonly #renditions = new Map<number, Membership<Track>>();
  /** A source's blocks that wait for their track's peer to be ready, by track. */
  readonly #unpublished = new Map<number, SignedBlock[]>();
  readonly #playoutTime = new ChannelPlayoutTime();
  #catalogue: Catalogue = { ladder: "", tracks: [] };
  #watched = new Set<number>();
  #state: "member" | "leaving" | "mainDrained" | "closed" = "member";

  constructor(options: TrackSetOptions<Track>) {
    this.#options = options;
    this.#sessions = new TrackSessions(options.openSession, () => {
      for (const { peer } of this.#renditions.values()) peer.driver.rejoin();
    });
    this.#main = this.#start(0, this.#sessions.openOuter, options.wish, (message) => this.#hear(message));
  }

  /** The peer of track 0. */
  get main(): Track {
    return this.#main.peer;
  }

  get catalogue(): Catalogue {
    return this.#catalogue;
  }

  /** The peers of all tracks, that of track 0 first. */
  get all(): Track[] {
    return [this.main, ...[...this.#renditions.values()].map(({ peer }) => peer)];
  }

  /** The peers of the renditions that an edge watches, or of all that a cloud pod takes. */
  get taken(): Track[] {
    const isEdge = this.#options.role === "edge";
    return [...this.#renditions].flatMap(([track, { peer }]) => (!isEdge || this.#watched.has(track) ? [peer] : []));
  }

  get(track: number): Track | undefined {
    return track === 0 ? this.main : this.#renditions.get(track)?.peer;
  }

  peerOf(track: number): Peer | undefined {
    return this.get(track)?.driver.peer;
  }

  /** The time that an edge or a portal has spent in each state. A stall of any rendition is no playing time. */
  playoutTotalsAt(nowMs: number): PlayoutTotals {
    const totalsOf = ({ driver }: Track): PlayoutTotals => driver.peer.playoutClockAt(nowMs).totalsAt(nowMs);
    return this.#playoutTime.sample(
      totalsOf(this.main),
      new Map(this.taken.map((one) => [one, totalsOf(one).stalled])),
    );
  }

  /** Says whether an edge has a viewer of anything, and so takes track 0. */
  setChannelWatched(isWatched: boolean, lookBackMs?: number): void {
    this.#main.demand?.setWatched(isWatched, lookBackMs);
  }

  /** Names the renditions that an edge takes. One that the catalogue lacks is taken when it appears there. */
  setWatched(tracks: Iterable<number>, lookBackMs?: number): void {
    const before = this.#watched;
    this.#watched = new Set(tracks);
    if (this.#options.role !== "edge") return;
    for (const [track, { demand, isLeaving }] of this.#renditions)
      if (!isLeaving && before.has(track) !== this.#watched.has(track))
        demand?.setWatched(this.#watched.has(track), lookBackMs);
    this.#review(lookBackMs);
  }

  /** Gives a block that this process, the source, has signed to the peer of its track. */
  publish(block: SignedBlock): void {
    const { track = 0 } = block;
    const membership = track === 0 ? this.#main : this.#renditions.get(track);
    const waiting = this.#unpublished.get(track) ?? [];
    if (membership?.isReady) return membership.peer.driver.publish(block);
    this.#unpublished.set(track, waiting);
    if (waiting.push(block) > MAX_UNPUBLISHED) waiting.shift();
    if (track === 0 && block.timestampMs - (waiting[0]?.timestampMs ?? 0) > BUDGET_WAIT_MS) this.#onReady(0);
  }

  /**
   * Keeps the source's next blocks of track 0 until that track has a new config. It is about to carry the whole stream,
   * and the budget that it has beside the renditions would drop the first keyframe.
   */
  awaitBudget(): void {
    this.#main.isReady = false;
  }

  /** Has the source's own peers join its registrar, for a new term or a new registrar process. */
  rejoin(): void {
    for (const membership of this.#renditions.values()) membership.isReady = false;
    this.main.driver.rejoin();
  }

  /** Begins a graceful departure from every swarm, which ends with `onDrained`. */
  leave(): void {
    if (this.#state === "member") this.#state = "leaving";
    for (const { driver } of this.all) driver.leave();
  }

  close(): void {
    this.#state = "closed";
    for (const track of this.#renditions.keys()) this.#remove(track);
    this.#main.demand?.close();
    this.main.close();
  }

  #hear({ body }: RegistrarMessage): void {
    if (body?.$case === "config") this.#onReady(0);
    if (body?.$case !== "catalogue" && body?.$case !== "welcome") return;
    const heard = body.$case === "catalogue" ? body.value : body.value.catalogue;
    if (!heard && this.#catalogue.tracks.length === 0 && !this.#catalogue.lacksStream) return;
    const tracks = heard?.tracks.filter(({ track }) => track > 0 && track <= MAX_TRACK) ?? [];
    this.#catalogue = { ladder: heard?.ladder ?? "", tracks, lacksStream: heard?.lacksStream };
    this.#review();
    this.#options.onCatalogue?.(this.#catalogue);
  }

  #isWanted({ track, isWatched, wantsLenders }: CatalogueTrack): boolean {
    const { role } = this.#options;
    if (role === "edge") return this.#watched.has(track) || wantsLenders;
    return isWatched || !isRented(role);
  }

  /** Joins and leaves the renditions' swarms. One that has left the catalogue has no registrar to take leave of. */
  #review(lookBackMs?: number): void {
    if (this.#state !== "member") return;
    const listed = new Map(this.#catalogue.tracks.map((entry) => [entry.track, this.#isWanted(entry)]));
    for (const [track, membership] of this.#renditions) {
      const isWanted = listed.get(track);
      // A departure cannot be taken back, so a track that is wanted again gets a new peer.
      if (isWanted === undefined || (isWanted && membership.isLeaving)) this.#remove(track);
      if (isWanted !== false || membership.isLeaving) continue;
      membership.isLeaving = true;
      membership.peer.driver.leave();
    }
    for (const [track, isWanted] of listed) if (isWanted && !this.#renditions.has(track)) this.#join(track, lookBackMs);
  }

  #join(track: number, lookBackMs: number | undefined): void {
    const openSession: OpenSession = (listener) => this.#sessions.openInner(track, listener);
    const wish = this.#options.wish && { isWatched: this.#watched.has(track), lookBackMs };
    const hear = ({ body }: RegistrarMessage): unknown => body?.$case === "welcome" && this.#onReady(track);
    const membership = this.#start(track, openSession, wish, hear);
    this.#renditions.set(track, membership);
    membership.peer.driver.rejoin();
  }

  #start(
    track: number,
    openSession: OpenSession,
    wish: Wish | undefined,
    hear: (message: RegistrarMessage) => void,
  ): Membership<Track> {
    const demand = wish && new SwarmDemand(this.#options.uploadShares, wish, (next) => peer.driver.setDemand(next));
    const observer: PeerObserver = {
      onRegistrarMessage: (message) => {
        if (message.body?.$case === "config") demand?.onConfig(message.body.value);
        hear(message);
      },
      onDrained: () => this.#onDrained(track),
    };
    const peer: Track = this.#options.start({ track, openSession, observer, demand: demand?.current });
    return { peer, demand, isLeaving: false, isReady: track === 0 };
  }

  #onReady(track: number): void {
    const membership = track === 0 ? this.#main : this.#renditions.get(track);
    const waiting = this.#unpublished.get(track) ?? [];
    if (!membership) return;
    membership.isReady = true;
    this.#unpublished.delete(track);
    for (const block of waiting) membership.peer.driver.publish(block);
  }

  #onDrained(track: number): void {
    if (this.#state === "closed") return;
    if (track === 0) this.#state = "mainDrained";
    else this.#remove(track);
    if (this.#state === "mainDrained" && this.#renditions.size === 0) this.#options.onDrained();
  }

  #remove(track: number): void {
    this.#renditions.get(track)?.demand?.close();
    this.#renditions.get(track)?.peer.close();
    this.#renditions.delete(track);
  }
}
