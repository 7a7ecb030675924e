import type { Shape } from "../../../../proto/generated/halocast/v1/report.ts";
import type { Head, Heartbeat, RegistrarMessage } from "../../../../proto/generated/halocast/v1/session.ts";
import { streamsFor } from "../../../../common/model/slots.ts";
import { canLink } from "../../../../common/model/reachability.ts";
import { createTopology, selfOrganising, type TopologyName } from "../../../../topologies/index.ts";
import type { Topology } from "../../../../topologies/contract/topology.ts";
import { Assignments } from "./assignments.ts";
import { Briefings } from "./config-push.ts";
import type { Cards } from "../discovery/peer-records.ts";
import type { Directory } from "../discovery/address-book.ts";
import type { Hearings } from "./challenges.ts";
import type { Introductions } from "../discovery/bootstrap-lists.ts";
import type { Links } from "./links.ts";
import { Loans } from "./fallback-feeds.ts";
import type { LogPosition } from "./log-position.ts";
import type { Plan } from "../tuning/tuning.ts";
import type { Entry, Roster } from "../membership/member-table.ts";
import { siteOf, usableBpsOf } from "../membership/sites.ts";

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
  readonly #host: SeatingHost;
  readonly #assignments: Assignments;
  readonly #briefings: Briefings;
  readonly #loans = new Loans();
  #built: { topology: Topology; name: string; stripes: number };
  /** The sessions and standings of the stores when peers were last told, or nothing if they must be told again. */
  #announcedStores: string | undefined = "";
  #announcedAddresses = "{}";
  #hasFailure = false;
  #isRebuilt = false;

  constructor(host: SeatingHost) {
    this.#host = host;
    this.#built = this.#build();
    this.#assignments = new Assignments({
      ...host,
      start: (nowMs) => this.start(nowMs),
      hasHandover: () => this.#hasHandover,
    });
    this.#briefings = new Briefings({
      ...host,
      selfOrganised: () =>
        this.isSelfOrganising ? { topology: this.#built.name, stripes: this.#built.stripes } : undefined,
    });
    this.links = this.#assignments.links;
  }

  get isSelfOrganising(): boolean {
    return selfOrganising(this.#built.name) !== undefined;
  }

  get areSlotsShort(): boolean {
    return this.#loans.areSlotsShort(this.#host.roster.edges, this.topology.stripes);
  }

  get topology(): Pick<Topology, "stripes" | "separate" | "pardon" | "rate" | "improve"> {
    return this.#built.topology;
  }

  shape(): Shape {
    return this.#built.topology.shape();
  }

  /** Where a peer that is placed now begins. */
  start(nowMs: number): Head {
    return this.#host.log.start(this.#host.plan.settings.latencyMs, this.#hasHandover, nowMs);
  }

  /** For a peer that has joined, or whose upload, zone or standing may have changed. */
  update(entry: Entry): void {
    this.#briefings.update(entry);
    this.#place(entry);
  }

  /** For an outside edge that has found where it is. */
  move(entry: Entry): void {
    this.#assignments.moved(entry);
    this.update(entry);
  }

  /** Notes what an edge says that it has uploaded and downloaded since its last heartbeat. */
  credit(edge: Entry, { sentBytes, tally }: Heartbeat, nowMs: number): void {
    edge.account.contribution.enter(sentBytes, tally?.neededBytes ?? 0, this.#streamsOf(edge), nowMs);
  }

  /** The stripes that an edge cannot get from other edges. */
  want(edge: Entry, asked: readonly number[], nowMs: number): void {
    const { topology } = this.#built;
    const stripes = topology.want && edge.role === "edge" && this.#loans.asked(edge, asked, topology.stripes, nowMs);
    if (stripes) topology.want?.(edge.contact.id, stripes);
  }

  /** Some parent cannot be relied on for its last blocks, so the next changes take effect at once. */
  hurry(): void {
    this.#hasFailure = true;
  }

  /** Takes a suspect's children away. With `mayServe` it gives it a jury, which it returns. */
  openHearing(suspect: Entry, mayServe: ((edge: Entry) => boolean) | undefined): readonly Entry[] {
    const position = this.#host.directory.positionOf(suspect);
    const { store, source } = this.#host.roster;
    // No other evidence counts there, so without a store the source uses the stream that it keeps for one.
    const feeder = !store && this.isSelfOrganising ? source?.contact.id : undefined;
    const streams = mayServe && (store ?? feeder) ? this.#streamsOf(suspect) : 0;
    const jurors = this.#host.hearings.open(
      suspect,
      { streams, stripes: this.topology.stripes },
      {
        routes: this.#assignments.routes,
        isSelfOrganising: this.isSelfOrganising,
        edges: this.#host.roster.edges,
        feeder,
        mayServe: (peer) =>
          peer.role === "edge" && canLink(this.#host.directory.positionOf(peer), position) && !!mayServe?.(peer),
      },
    );
    this.#assignments.amend([suspect, ...jurors]);
    this.hurry();
    this.#placeSuspect(suspect);
    return jurors;
  }

  closeHearing(suspect: Entry): void {
    if (!this.#host.hearings.has(suspect)) return;
    this.#assignments.amend([suspect, ...this.#host.hearings.close(suspect)]);
    this.#placeSuspect(suspect);
  }

  remove(entry: Entry): void {
    this.closeHearing(entry);
    if (entry.standing !== "released") this.hurry();
    this.#assignments.remove(entry);
    this.#briefings.remove(entry);
    this.#loans.remove(entry);
    this.#built.topology.remove(entry.contact.id);
  }

  applyPlan(): void {
    const { settings, stripes, hopLimits } = this.#host.plan;
    const { topology, name } = this.#built;
    if (settings.topology === name && stripes !== this.#built.stripes && topology.restripe(stripes)) {
      this.#built.stripes = stripes;
    } else if (settings.topology !== name || stripes !== this.#built.stripes) {
      this.#built = this.#build();
      this.#isRebuilt = true;
      this.#loans.clear();
      this.#host.introductions.clear();
    }
    this.#built.topology.limitHops(hopLimits);
    for (const entry of this.#host.roster) this.update(entry);
    const addresses = JSON.stringify(settings.outsideAddresses);
    if (addresses !== this.#announcedAddresses) this.#announcedStores = undefined;
    this.#announcedAddresses = addresses;
  }

  /** Sends the assignments that have changed. */
  flush(nowMs: number): void {
    for (const [id, routes] of this.#built.topology.takeChanges()) {
      const entry = this.#host.roster.byId(id);
      if (entry) this.#assignments.set(entry, routes, nowMs);
    }
    this.#briefings.flush();
    this.#announceStores(nowMs);
    this.#assignments.flush(nowMs);
    this.#hasFailure = this.#isRebuilt = false;
  }

  get #hasHandover(): boolean {
    return !this.#hasFailure && (this.#isRebuilt || this.#built.topology.handsOver);
  }

  /** Tells every peer when the stores change. A store that has been replaced is not fed, which spares the source's upload. */
  #announceStores(nowMs: number): void {
    const { roster } = this.#host;
    const { stores } = roster;
    const current = stores.map(({ session, standing }) => `${session} ${standing}`).join();
    if (current === this.#announcedStores) return;
    this.#announcedStores = current;
    const fromSource = { parent: roster.source?.contact.id, stripes: 1, stripe: 0, urgent: true };
    for (const store of stores) {
      const isReplaced = store.standing === "awaiting" && store !== roster.store;
      this.#assignments.set(store, isReplaced ? [] : [fromSource], nowMs);
    }
    for (const entry of roster) this.#briefings.tellTerms(entry);
    this.#assignments.amend(this.#assignments.routes.keys());
  }

  #build(): { topology: Topology; name: string; stripes: number } {
    const { settings, stripes, hopLimits } = this.#host.plan;
    const topology = createTopology(settings.topology as TopologyName, stripes);
    topology.limitHops(hopLimits);
    return { topology, name: settings.topology, stripes };
  }

  #placeSuspect(suspect: Entry): void {
    if (this.isSelfOrganising) this.#briefings.tellTerms(suspect);
    this.#place(suspect);
  }

  #place(entry: Entry): void {
    const { contact, role, standing, joinedAtMs } = entry;
    const { settings } = this.#host.plan;
    const { topology } = this.#built;
    if (role === "store") return;
    const isGoing = standing === "released" || settings.draining.includes(contact.id);
    if (role !== "source" && isGoing) return topology.remove(contact.id);
    const { zone } = siteOf(entry, settings);
    const { nat, lan } = this.#host.directory.positionOf(entry);
    const placedAt = `${zone} ${nat} ${lan}`;
    if (placedAt !== (entry.placedAt ?? placedAt)) topology.remove(contact.id);
    entry.placedAt = placedAt;
    const streams = entry.isExpelled || entry.isRelieved || this.#host.hearings.has(entry) ? 0 : this.#streamsOf(entry);
    const offeredShare = role === "edge" ? this.#host.plan.offeredShare : 1;
    const record = { serial: entry.session, contribution: entry.account.contribution };
    topology.put({ id: contact.id, role, zone, nat, lan, streams, offeredShare, joinedAtMs, ...record });
  }

  #streamsOf(entry: Entry): number {
    const { settings, bitrateBps } = this.#host.plan;
    return streamsFor(usableBpsOf(entry, settings), bitrateBps);
  }
}
