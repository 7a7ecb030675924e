import type { Shape } from "../../../proto/generated/halocast/v1/report.ts";
import type {
  Feed,
  Head,
  Heartbeat,
  Organisation,
  RegistrarMessage,
} from "../../../proto/generated/halocast/v1/session.ts";
import { streamsFor } from "../slots.ts";
import { canLink } from "../nat/links.ts";
import { createTopology, selfOrganising, type TopologyName } from "../topologies.ts";
import type { Route, Topology } from "../topology.ts";
import type { Cards } from "./cards.ts";
import type { Directory } from "./directory.ts";
import type { Hearings } from "./hearings.ts";
import type { Introductions } from "./introductions.ts";
import { FETCH_ONLY, Links, type Link } from "./links.ts";
import type { LogPosition } from "./log-position.ts";
import type { Plan } from "./plan.ts";
import type { Entry, Roster } from "./roster.ts";
import { Senders } from "./senders.ts";
import { nodeSiteOf, siteOf } from "./sites.ts";

/** A change in one of these takes a new subscription. */
const LINK_FIELDS = ["stripes", "stripe", "urgent", "turn"] as const;
const FEED_FIELDS = [...LINK_FIELDS, "leader", "router", "onLoan"] as const;

/** What a child said of a parent may still be on its way for this long after it was given another. */
const HEARSAY_MS = 500;

export type Tell = (entry: Entry, body: RegistrarMessage["body"]) => void;

export interface SeatingHost {
  readonly roster: Roster;
  readonly plan: Plan;
  readonly log: LogPosition;
  readonly directory: Directory;
  readonly hearings: Hearings;
  readonly cards: Cards;
  readonly introductions: Introductions;
  readonly tell: Tell;
}

/** Keeps the topology in step with the roster and the plan, and tells each peer its terms and its parents. */
export class Seating {
  readonly links: Links;
  readonly #hearings: Hearings;
  readonly #roster: Roster;
  readonly #directory: Directory;
  readonly #plan: Plan;
  readonly #log: LogPosition;
  readonly #cards: Cards;
  readonly #introductions: Introductions;
  readonly #tell: Tell;
  /** Each peer's routes, kept so that they can be pointed at a new store. */
  readonly #routes = new Map<Entry, Route[]>();
  /** Peers that are elsewhere than their parents were told. */
  readonly #moved = new Set<Entry>();
  /** Peers whose routes a hearing has changed. */
  readonly #amended = new Set<Entry>();
  /** Edges that need others to begin with. */
  readonly #strangers = new Set<Entry>();
  readonly #senders = new Senders();
  #built: { topology: Topology; name: string; stripes: number };
  #announcedStore: Entry | undefined;
  #announcedAddresses = "{}";
  #hasFailure = false;
  #isRebuilt = false;

  constructor({ roster, plan, log, directory, hearings, cards, introductions, tell }: SeatingHost) {
    this.#cards = cards;
    this.#introductions = introductions;
    this.#hearings = hearings;
    this.links = new Links(directory, tell);
    this.#directory = directory;
    this.#roster = roster;
    this.#plan = plan;
    this.#log = log;
    this.#tell = tell;
    this.#built = this.#build();
  }

  get topology(): Pick<Topology, "stripes" | "separate" | "pardon" | "rate" | "improve" | "want"> {
    return this.#built.topology;
  }

  shape(): Shape {
    return this.#built.topology.shape();
  }

  /** Where a peer that is placed now begins. */
  start(nowMs: number): Head {
    return this.#log.start(this.#plan.settings.latencyMs, this.#hasHandover, nowMs);
  }

  admit(entry: Entry, nowMs: number): void {
    this.update(entry);
    const routes = [{ parent: this.#roster.source?.contact.id, stripes: 1, stripe: 0, urgent: true }];
    if (entry.role === "store") this.#assign(entry, routes, nowMs);
  }

  /** For a peer whose upload, zone or standing may have changed. */
  update(entry: Entry): void {
    const maySend = entry.role === "edge" && entry.standing !== "released";
    const { zone } = siteOf(entry, this.#plan.settings);
    this.#tellSender(maySend ? this.#senders.put(entry, zone) : this.#senders.remove(entry));
    this.#tellTerms(entry);
    this.#place(entry);
    if (!maySend || !this.#isSelfOrganising) this.#introductions.remove(entry);
    else if (this.#introductions.put(entry)) this.#strangers.add(entry);
  }

  /** For an outside edge that has found where it is. */
  move(entry: Entry): void {
    this.#moved.add(entry);
    this.update(entry);
  }

  /** Notes what an edge says that it has uploaded and downloaded since its last heartbeat. */
  credit(edge: Entry, { sentBytes, tally }: Heartbeat, nowMs: number): void {
    edge.account.contribution.enter(sentBytes, tally?.neededBytes ?? 0, this.#streamsOf(edge), nowMs);
  }

  /** Some parent cannot be relied on for its last blocks, so the next changes take effect at once. */
  hurry(): void {
    this.#hasFailure = true;
  }

  /** Takes a suspect's children away. With `mayServe` it gives it a jury, which it returns. */
  openHearing(suspect: Entry, mayServe: ((edge: Entry) => boolean) | undefined): readonly Entry[] {
    const position = this.#directory.positionOf(suspect);
    const streams = mayServe && this.#roster.store ? this.#streamsOf(suspect) : 0;
    const jurors = this.#hearings.open(
      suspect,
      { streams, stripes: this.topology.stripes },
      {
        routes: this.#routes,
        mayServe: (peer) =>
          peer.role === "edge" && canLink(this.#directory.positionOf(peer), position) && !!mayServe?.(peer),
      },
    );
    for (const edge of [suspect, ...jurors]) this.#amended.add(edge);
    this.hurry();
    this.#place(suspect);
    return jurors;
  }

  closeHearing(suspect: Entry): void {
    if (!this.#hearings.has(suspect)) return;
    for (const edge of [suspect, ...this.#hearings.close(suspect)]) this.#amended.add(edge);
    this.#place(suspect);
  }

  remove(entry: Entry): void {
    this.closeHearing(entry);
    if (entry.standing !== "released") this.hurry();
    this.#routes.delete(entry);
    this.#moved.delete(entry);
    this.#strangers.delete(entry);
    this.#introductions.remove(entry);
    this.links.remove(entry);
    this.#tellSender(this.#senders.remove(entry));
    this.#built.topology.remove(entry.contact.id);
  }

  applyPlan(): void {
    const { settings, stripes, hopLimits } = this.#plan;
    const { topology, name } = this.#built;
    if (settings.topology === name && stripes !== this.#built.stripes && topology.restripe(stripes)) {
      this.#built.stripes = stripes;
    } else if (settings.topology !== name || stripes !== this.#built.stripes) {
      this.#built = this.#build();
      this.#isRebuilt = true;
      this.#introductions.clear();
    }
    this.#built.topology.limitHops(hopLimits);
    for (const entry of this.#roster) this.update(entry);
    const addresses = JSON.stringify(settings.outsideAddresses);
    if (addresses !== this.#announcedAddresses) this.#announcedStore = undefined;
    this.#announcedAddresses = addresses;
  }

  /** Sends the assignments that have changed. */
  flush(nowMs: number): void {
    for (const [id, routes] of this.#built.topology.takeChanges()) {
      const entry = this.#roster.byId(id);
      if (entry) this.#assign(entry, routes, nowMs);
    }
    for (const entry of this.#amended) {
      const routes = this.#routes.get(entry);
      if (routes) this.#assign(entry, routes, nowMs);
    }
    this.#amended.clear();
    for (const entry of this.#strangers) this.#introductions.introduce(entry);
    this.#strangers.clear();
    if (this.#roster.store !== this.#announcedStore) this.#announceStore(nowMs);
    this.links.flush();
    this.#hasFailure = this.#isRebuilt = false;
  }

  get #isSelfOrganising(): boolean {
    return selfOrganising(this.#built.name) !== undefined;
  }

  get #hasHandover(): boolean {
    return !this.#hasFailure && (this.#isRebuilt || this.#built.topology.handsOver);
  }

  get #lastResorts(): Entry[] {
    return [this.#roster.store, this.#roster.source].flatMap((resort) => resort ?? []);
  }

  #announceStore(nowMs: number): void {
    this.#announcedStore = this.#roster.store;
    for (const entry of this.#roster) this.#tellTerms(entry);
    for (const [entry, routes] of this.#routes) this.#assign(entry, routes, nowMs);
  }

  #build(): { topology: Topology; name: string; stripes: number } {
    const { settings, stripes, hopLimits } = this.#plan;
    const topology = createTopology(settings.topology as TopologyName, stripes);
    topology.limitHops(hopLimits);
    return { topology, name: settings.topology, stripes };
  }

  #place(entry: Entry): void {
    const { contact, role, standing, joinedAtMs } = entry;
    const { settings } = this.#plan;
    const { topology } = this.#built;
    if (role === "store") return;
    const isGoing = standing === "released" || settings.draining.includes(contact.id);
    if (role !== "source" && isGoing) return topology.remove(contact.id);
    const { zone } = siteOf(entry, settings);
    const { nat, lan } = this.#directory.positionOf(entry);
    const placedAt = `${zone} ${nat} ${lan}`;
    if (placedAt !== (entry.placedAt ?? placedAt)) topology.remove(contact.id);
    entry.placedAt = placedAt;
    const streams = entry.isExpelled || this.#hearings.has(entry) ? 0 : this.#streamsOf(entry);
    const offeredShare = role === "edge" ? this.#plan.offeredShare : 1;
    const record = { serial: entry.session, contribution: entry.account.contribution };
    topology.put({ id: contact.id, role, zone, nat, lan, streams, offeredShare, joinedAtMs, ...record });
  }

  #streamsOf(entry: Entry): number {
    const { uploadBps } = siteOf(entry, this.#plan.settings);
    return streamsFor(entry.profile.under(uploadBps) ?? uploadBps, this.#plan.bitrateBps);
  }

  #assign(entry: Entry, routes: Route[], nowMs: number): void {
    this.#routes.set(entry, routes);
    const { store } = this.#roster;
    const feeds: Feed[] = [];
    const links: Link[] = entry.role === "edge" ? this.#lastResorts.map((parent) => ({ ...FETCH_ONLY, parent })) : [];
    for (const { parent: id, stripes, stripe, urgent, turn = 0, oversight, onLoan } of this.#hearings.amend(
      entry,
      routes,
    )) {
      const parent = id === undefined ? store : this.#roster.byId(id);
      const { leader = "", router = "" } = oversight ?? {};
      if (!parent) continue;
      feeds.push({
        stripes,
        stripe,
        urgent,
        turn,
        leader,
        router,
        onLoan,
        parent: this.#directory.parentFor(entry, parent),
      });
      links.push({ stripes, stripe, urgent, turn, parent });
    }
    this.links.set(entry, links, this.#moved.delete(entry), nowMs);
    if (
      entry.assigned?.length === feeds.length &&
      entry.assigned.every((feed, index) => isSame(feed, feeds[index], FEED_FIELDS))
    )
      return;
    const start = this.start(nowMs).sequence;
    const handover = this.#hasHandover ? this.#log.next : undefined;
    this.#retire(entry, feeds, handover, nowMs);
    entry.assigned = feeds;
    this.#tell(entry, { $case: "assignment", value: { feeds, start, handover } });
  }

  #retire(entry: Entry, kept: readonly Feed[], handover: number | undefined, nowMs: number): void {
    const given = (entry.assigned ?? []).filter((feed) => !kept.some((other) => isSame(feed, other, LINK_FIELDS)));
    const untilMs = nowMs + (handover === undefined ? HEARSAY_MS : this.#plan.settings.latencyMs);
    entry.retiring = [
      ...entry.retiring.filter((link) => nowMs < link.untilMs),
      ...given.map((feed) => ({ feed, untilMs })),
    ];
    if (handover === undefined) return;
    for (const { parent: contact, stripes, stripe } of given) {
      const parent = contact && this.#roster.byId(contact.id);
      const value = { subscriber: entry.contact.id, stripes, stripe, handover };
      if (parent) this.#tell(parent, { $case: "retirement", value });
    }
  }

  #organisationFor(entry: Entry): Organisation | undefined {
    if (entry.role !== "edge" || !this.#isSelfOrganising) return undefined;
    const { name: topology, stripes } = this.#built;
    const { hopLimits, offeredShare } = this.#plan;
    return { topology, stripes, maxHops: hopLimits.inTrees, offeredShare, card: this.#cards.of(entry) };
  }

  #tellSender(successor: Entry | undefined): void {
    if (successor && this.#plan.settings.pushes.length > 0) this.#tellTerms(successor);
  }

  #tellTerms(entry: Entry): void {
    const { settings, bitrateBps, blocksPerSecond } = this.#plan;
    const { zone, uploadBps } = siteOf(entry, settings);
    const terms = {
      latencyMs: settings.latencyMs,
      uploadBps,
      profiledBps: entry.profile.under(uploadBps),
      bitrateBps,
      blocksPerSecond,
      lastResorts: this.#lastResorts.map((resort) => this.#directory.parentFor(entry, resort)),
      site: nodeSiteOf(entry, settings),
      playbackKey: settings.playbackKey,
      pushUrls: this.#senders.urlsFor(entry, settings.pushes),
      zone,
      organisation: this.#organisationFor(entry),
    };
    this.#tell(entry, { $case: "terms", value: terms });
  }
}

function isSame(a: Feed, b: Feed | undefined, fields: readonly (keyof Feed)[]): boolean {
  const isSameParent = a.parent?.key === b?.parent?.key && a.parent?.address === b?.parent?.address;
  return b !== undefined && isSameParent && fields.every((field) => a[field] === b[field]);
}
