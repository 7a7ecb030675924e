import type { Input, Report, Settings } from "../../proto/generated/halocast/v1/report.ts";
import type { PeerMessage, RegistrarMessage } from "../../proto/generated/halocast/v1/session.ts";
import type { Checkpoint } from "../../proto/generated/halocast/v1/standby.ts";
import { addCounters, emptyCounters } from "../core/protocol/counters.ts";
import { lineageOfTrack } from "../core/protocol/lineage.ts";
import type { ListedRendition, TrackListing } from "../core/protocol/track-listing.ts";
import type { Origin } from "../core/registrar/membership/admission.ts";
import { Blacklist } from "../core/registrar/membership/blacklist.ts";
import type { TermConfig } from "../core/registrar/parts.ts";
import type { Registrar } from "../core/registrar/registrar.ts";
import { EdgePlays } from "../core/registrar/report/edge-plays.ts";
import type { RegistrarAction } from "../core/registrar/state/actions.ts";
import { CatalogueKeeper } from "../core/registrar/tracks/catalogue.ts";
import { channelReport } from "../core/registrar/tracks/channel-report.ts";
import { cloudShares, isStale, uploadsFor, WHOLE, type CloudShare } from "../core/registrar/tracks/cloud-shares.ts";
import type { Session, SessionListener } from "./ports.ts";
import { RegistrarDriver, type RegistrarPorts } from "./registrar-driver.ts";
import type { RegistrarCommand, RegistrarEvent, RegistrarStart } from "./registrar-messages.ts";
import { InnerSessions } from "./track-sessions.ts";

/** How often the shares and the catalogue follow the measurements. They follow a track's first watcher at once. */
const REVIEW_MS = 1000;

/** By this time after a rendition has begun, the others of its ladder have too, and all have been measured. */
const MEASURED_MS = 10_000;

/** The rate that track 0 is taken to have beside renditions, until it is measured. */
const SPARSE_BITRATE_BPS = 16_000;

const TICK: RegistrarCommand = { type: "tick" };
const NO_RENDITIONS: TrackListing = { ladder: "", isSplit: false, renditions: [] };

export type TrackStart = RegistrarStart & Pick<TermConfig, "blacklist" | "plays" | "opensAt" | "onReceived">;

export interface ChannelRegistrarPorts extends Omit<RegistrarPorts, "createRegistrar" | "observe"> {
  createRegistrar(start: TrackStart, nowMs: number): Registrar;
  readonly observe: (action: RegistrarAction, origin: Origin | undefined, track: number) => void;
}

interface Track {
  readonly track: number;
  readonly driver: RegistrarDriver;
  share: CloudShare;
  isWatched: boolean;
  checkpoint?: Checkpoint | undefined;
}

/**
 * Runs the registrars of a channel, one for each track, in a pod and in the simulator alike. It divides the cloud pods'
 * upload among them, sends the catalogue, and shows the publisher and the operator one registrar.
 *
 * Invariant: a rendition has a registrar exactly while the source is active and the publisher lists the rendition.
 */
export class ChannelRegistrar {
  readonly #ports: ChannelRegistrarPorts;
  readonly #main: Track;
  /** By track, with track 0. */
  readonly #tracks = new Map<number, Track>();
  /** The open sessions that have been welcomed in this term. */
  readonly #members = new Set<Session<RegistrarMessage>>();
  readonly #catalogue = new CatalogueKeeper();
  #term: TrackStart | undefined;
  #listing = NO_RENDITIONS;
  #input: Extract<RegistrarCommand, { type: "input" }> | undefined;
  /** The totals of the renditions that have gone in this term, so that the channel's never fall. */
  #ended = emptyCounters();
  #reviewAtMs = -Infinity;
  /** When a rendition last got a registrar. */
  #openedAtMs = -Infinity;

  constructor(ports: ChannelRegistrarPorts) {
    this.#ports = ports;
    this.#main = this.#add(0, (event) => this.#tellPublisher(event));
  }

  /** The registrar of track 0, of which every peer is a member, while the source is active. */
  get registrar(): Registrar | undefined {
    return this.#main.driver.registrar;
  }

  /** The time on the log's clock. */
  get nowMs(): number {
    return this.#main.driver.nowMs;
  }

  /** Takes a session that a peer has opened, and returns the listener for what the peer sends. */
  accept(session: Session<RegistrarMessage>, origin: Origin): SessionListener<PeerMessage> {
    const inner = new InnerSessions(session, (track, one) =>
      track > 0 && this.#members.has(session) ? this.#tracks.get(track)?.driver.accept(one, origin) : undefined,
    );
    const end = (): void => {
      this.#members.delete(session);
      inner.close();
    };
    const send = (message: RegistrarMessage): void => {
      if (message.body?.$case !== "welcome") return session.send(message);
      this.#members.add(session);
      session.send({ body: { ...message.body, value: { ...message.body.value, catalogue: this.#catalogue.current } } });
    };
    const close: typeof session.close = (reason, isTransient) => {
      end();
      session.close(reason, isTransient);
    };
    const outer = this.#main.driver.accept({ send, close }, origin);
    return {
      onMessage: (message) => (message.ofTrack ? inner.hear(message.ofTrack, message) : outer.onMessage(message)),
      onClosed: (reason) => {
        end();
        outer.onClosed(reason);
      },
    };
  }

  command(command: RegistrarCommand): void {
    // A driver stands still unless it hears from the publisher, so one that a command is not for gets a tick.
    for (const { track, driver } of this.#tracks.values()) driver.command(isFor(command, track) ? command : TICK);
    switch (command.type) {
      case "begin":
        return this.#begin(command.start);
      case "tracks":
        return this.#list(command.listing);
      case "configure":
        this.#term &&= { ...this.#term, settings: command.settings };
        this.#review();
        return this.#configure();
      case "end":
        this.#term = undefined;
        this.#members.clear();
        return this.#openListed();
      case "input":
        return void (this.#input = command);
      case "rotate":
        return void (this.#term &&= { ...this.#term, generation: command.generation });
      default:
        return;
    }
  }

  /** The report for the operator, while the source is active. */
  report(input: Input): Report | undefined {
    const tracks = [...this.#tracks.values()].map(({ track, driver, share }) => {
      return { track, report: driver.report(input), podShare: share.pods, sourceShare: share.source };
    });
    const main = tracks[0]?.report;
    return main && channelReport(main, tracks, this.#ended);
  }

  /** Carries out all that the registrars have to do now. The alarm calls this. */
  advance(): void {
    const tracks = [...this.#tracks.values()];
    const hasNews = (track: Track): boolean => track.isWatched !== isWatched(track);
    if (tracks.length > 1 && (this.nowMs >= this.#reviewAtMs || tracks.some(hasNews))) this.#review();
    for (const { driver } of tracks) driver.advance();
  }

  /** Ends every session without telling the registrars, as the end of their process does. */
  closeSessions(reason: string): void {
    this.#main.driver.closeSessions(reason);
  }

  #add(track: number, tellPublisher: RegistrarPorts["tellPublisher"]): Track {
    const ports = this.#ports;
    const driver = new RegistrarDriver({
      ...ports,
      tellPublisher,
      observe: (action, origin) => ports.observe(action, origin, track),
    });
    const added = { track, driver, share: WHOLE, isWatched: false };
    this.#tracks.set(track, added);
    return added;
  }

  #begin(start: RegistrarStart): void {
    this.#term = undefined;
    this.#openListed();
    this.#members.clear();
    this.#ended = emptyCounters();
    const blacklist = new Blacklist(start.checkpoint?.bans ?? [], this.#ports.clock.now() + start.clockOffsetMs);
    const term = (this.#term = { ...start, blacklist, plays: new EdgePlays() });
    const settings = this.#settingsOf(this.#main, term.settings);
    this.#main.driver.command({
      type: "begin",
      start: { ...term, settings, lineage: lineageOfTrack(term.lineage, 0) },
    });
    this.#openListed();
  }

  #list(listing: TrackListing): void {
    // Track 0 goes from next to nothing to the whole stream, or back, so what was measured of it is of no use.
    const hasFlipped = listing.isSplit !== this.#listing.isSplit;
    this.#listing = listing;
    if (hasFlipped && this.#term)
      this.registrar?.remeasure(this.#settingsOf(this.#main, this.#term.settings).nominalBitrateBps);
    this.#openListed();
    this.#configure();
    // This comes last, because the source's peer takes its next config for the budget of the whole stream.
    if (!listing.isSplit) this.registrar?.setChannelBitrate(undefined);
  }

  /** Gives a registrar to each rendition that should have one, and to no other. */
  #openListed(): void {
    const listed = this.#term ? this.#listing.renditions : [];
    for (const { track, driver } of this.#tracks.values()) {
      if (track === 0 || listed.some((rendition) => rendition.track === track)) continue;
      addCounters(this.#ended, driver.registrar?.checkpoint(this.nowMs).totals ?? emptyCounters());
      driver.closeSessions("the track has ended");
      this.#tracks.delete(track);
    }
    for (const rendition of listed)
      if (this.#term && !this.#tracks.has(rendition.track)) this.#open(rendition, this.#term);
    this.#review();
  }

  #open({ track, opensAt }: ListedRendition, term: TrackStart): void {
    const added: Track = this.#add(track, (event) => {
      if (event.type === "checkpoint") added.checkpoint = { ...event.checkpoint, bans: [] };
    });
    // A checkpoint is of use only once. A rendition that comes back later in the term begins afresh.
    const earlier = term.checkpoint?.renditions?.tracks.find((one) => one.track === track)?.checkpoint;
    const lineage = lineageOfTrack(term.lineage, track);
    const checkpoint = (added.checkpoint = this.registrar?.hasSource ? undefined : earlier);
    const onReceived = (edge: string, bytes: number): void => this.registrar?.countReceived(edge, bytes);
    const settings = this.#settingsOf(added, term.settings);
    const start = { ...term, settings, lineage, checkpoint, opensAt, onReceived };
    added.driver.command({ type: "begin", start });
    this.#openedAtMs = this.nowMs;
    if (this.#input) added.driver.command(this.#input);
  }

  /** Divides the cloud pods' upload anew if it must be, and tells the members of a change in the catalogue. */
  #review(): void {
    const tracks = [...this.#tracks.values()];
    this.#reviewAtMs = this.nowMs + REVIEW_MS;
    const loads = tracks.map(({ driver: { registrar } }) => ({
      bitrateBps: registrar?.bitrateBps ?? 0,
      watchers: registrar?.watchingEdges ?? 0,
    }));
    const leastBps = this.nowMs - this.#openedAtMs < MEASURED_MS ? (this.#term?.settings.nominalBitrateBps ?? 0) : 0;
    const sumBps = loads.reduce((sum, { bitrateBps }) => sum + bitrateBps, 0);
    if (this.#listing.isSplit) this.registrar?.setChannelBitrate(Math.max(leastBps, sumBps));
    const due = tracks.length > 1 ? cloudShares(loads, this.#term?.settings.uploadBps.source ?? 0) : [WHOLE];
    for (const track of tracks) track.isWatched = isWatched(track);
    const isUnchanged = (track: Track, index: number): boolean =>
      tracks.length > 1 ? !isStale(track.share, due[index] ?? WHOLE) : track.share === WHOLE;
    if (!tracks.every(isUnchanged)) {
      tracks.forEach((track, index) => (track.share = due[index] ?? WHOLE));
      this.#configure();
    }
    this.#publishCatalogue();
  }

  #publishCatalogue(): void {
    const entries = this.#listing.renditions.flatMap(({ track, leads }) => {
      const { registrar } = this.#tracks.get(track)?.driver ?? {};
      if (!registrar) return [];
      const { bitrateBps, watchingEdges, wantsLenders } = registrar;
      return [{ track, leads, bitrateBps, wantsLenders, isWatched: watchingEdges > 0 }];
    });
    if (!this.#catalogue.update(this.#listing.ladder, entries, this.nowMs, this.#listing.lacksStream)) return;
    const value = this.#catalogue.current ?? { ladder: "", tracks: [] };
    for (const member of this.#members) member.send({ body: { $case: "catalogue", value } });
  }

  #configure(): void {
    if (!this.#term) return;
    for (const track of this.#tracks.values()) track.driver.configure(this.#settingsOf(track, this.#term.settings));
  }

  #settingsOf({ track, share }: Track, settings: Settings): Settings {
    if (track === 0 && share === WHOLE && !this.#listing.isSplit) return settings;
    const shared = { ...settings, uploadBps: uploadsFor(settings.uploadBps, share) };
    const rendition = this.#listing.renditions.find((listed) => listed.track === track);
    if (rendition) return { ...shared, nominalBitrateBps: rendition.bitrateBps, pushes: [], portal: undefined };
    const onDemand = settings.onDemand && { ...settings.onDemand, mayLend: false };
    return this.#listing.isSplit ? { ...shared, onDemand, nominalBitrateBps: SPARSE_BITRATE_BPS } : shared;
  }

  /** Passes on an event of track 0's registrar, with what the renditions add to it. */
  #tellPublisher(event: RegistrarEvent): void {
    const { tellPublisher } = this.#ports;
    if (this.#tracks.size === 1) return tellPublisher(event);
    const [, ...renditions] = this.#tracks.values();
    if (event.type === "checkpoint") {
      const tracks = renditions.map(({ track, checkpoint }) => ({ track, checkpoint }));
      return tellPublisher({ ...event, checkpoint: { ...event.checkpoint, renditions: { tracks } } });
    }
    if (event.type !== "summary" || !event.summary || !this.#listing.isSplit) return tellPublisher(event);
    const meanBitrateBps = renditions.reduce((sum, { driver }) => sum + (driver.registrar?.meanBitrateBps ?? 0), 0);
    tellPublisher({ ...event, summary: { ...event.summary, meanBitrateBps } });
  }
}

/** Whether a track's driver is given a command as it is. */
function isFor(command: RegistrarCommand, track: number): boolean {
  if (command.type === "published") return track === (command.track ?? 0);
  if (command.type === "input" || command.type === "rotate") return true;
  return track === 0 && command.type !== "begin" && command.type !== "configure";
}

function isWatched({ driver }: Track): boolean {
  return (driver.registrar?.watchingEdges ?? 0) > 0;
}
