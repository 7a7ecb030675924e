import type { Shape } from "../../../../proto/generated/halocast/v1/report.ts";
import type { Head, Heartbeat, RegistrarMessage } from "../../../../proto/generated/halocast/v1/session.ts";
import { streamsFor } from "../../../../common/model/slots.ts";
import { canLink } from "../../../../common/model/reachability.ts";
import type { Topology } from "../../../../topologies/contract/topology.ts";
import { Assignments } from "./assignments.ts";
import { ConfigPush } from "./config-push.ts";
import type { PeerRecords } from "../discovery/peer-records.ts";
import type { AddressBook } from "../discovery/address-book.ts";
import type { Challenges } from "./challenges.ts";
import type { BootstrapLists } from "../discovery/bootstrap-lists.ts";
import type { Links } from "./links.ts";
import { FallbackFeeds } from "../discovery/fallback-feeds.ts";
import type { LogPosition } from "./log-position.ts";
import type { Tuning } from "../tuning/tuning.ts";
import type { Member, MemberTable } from "../state/member-table.ts";
import { siteOf, usableBpsOf } from "../state/sites.ts";

export type Tell = (member: Member, body: RegistrarMessage["body"]) => void;

export interface PlacementHost {
  readonly members: MemberTable;
  readonly tuning: Tuning;
  readonly log: LogPosition;
  readonly addressBook: AddressBook;
  readonly challenges: Challenges;
  readonly records: PeerRecords;
  readonly bootstrapList: BootstrapLists;
  readonly tell: Tell;
}

/** Keeps the topology in step with the roster and the plan, and tells each peer its terms and its parents. */
export class Placement {
  readonly links: Links;
  readonly #host: PlacementHost;
  readonly #assignments: Assignments;
  readonly #configPush: ConfigPush;
  readonly #fallbackFeeds = new FallbackFeeds();
  #built: { topology: Topology; name: string; stripes: number };
  /** The sessions and standings of the stores when peers were last told, or nothing if they must be told again. */
  #announcedStores: string | undefined = "";
  #announcedAddresses = "{}";
  #hasFailure = false;
  #isRebuilt = false;

  constructor(host: PlacementHost) {
    this.#host = host;
    this.#built = this.#build();
    this.#assignments = new Assignments({
      ...host,
      start: (nowMs) => this.start(nowMs),
      hasHandover: () => this.#hasHandover,
    });
    this.#configPush = new ConfigPush({
      ...host,
      selfOrganised: () =>
        this.isDistributed ? { topology: this.#built.name, stripes: this.#built.stripes } : undefined,
    });
    this.links = this.#assignments.links;
  }

  get isDistributed(): boolean {
    return this.#host.tuning.topology.edgesChooseParents;
  }

  get areSlotsShort(): boolean {
    return this.#fallbackFeeds.areSlotsShort(this.#host.members.edges, this.topology.stripes);
  }

  get topology(): Pick<Topology, "stripes" | "avoidLink" | "clearAvoidance" | "rate" | "improve"> {
    return this.#built.topology;
  }

  shape(): Shape {
    return this.#built.topology.shape();
  }

  /** Where a peer that is placed now begins. */
  start(nowMs: number): Head {
    return this.#host.log.start(this.#host.tuning.settings.latencyMs, this.#hasHandover, nowMs);
  }

  /** For a peer that has joined, or whose upload, zone or standing may have changed. */
  update(member: Member): void {
    this.#configPush.update(member);
    this.#place(member);
  }

  /** For an outside edge that has found where it is. */
  move(member: Member): void {
    this.#assignments.moved(member);
    this.update(member);
  }

  /** Notes what an edge says that it has uploaded and downloaded since its last heartbeat. */
  credit(edge: Member, { sentBytes, counters }: Heartbeat, nowMs: number): void {
    edge.account.contribution.enter(sentBytes, counters?.neededBytes ?? 0, this.#streamsOf(edge), nowMs);
  }

  /** The stripes that an edge cannot get from other edges. */
  want(edge: Member, asked: readonly number[], nowMs: number): void {
    const { topology } = this.#built;
    const stripes =
      topology.setFallbacks && edge.role === "edge" && this.#fallbackFeeds.asked(edge, asked, topology.stripes, nowMs);
    if (stripes) topology.setFallbacks?.(edge.contact.id, stripes);
  }

  /** Some parent cannot be relied on for its last blocks, so the next changes take effect at once. */
  hurry(): void {
    this.#hasFailure = true;
  }

  /** Takes a suspect's children away. With `mayServe` it gives it a jury, which it returns. */
  openChallenge(suspect: Member, mayServe: ((edge: Member) => boolean) | undefined): readonly Member[] {
    const position = this.#host.addressBook.positionOf(suspect);
    const { store, source } = this.#host.members;
    // No other evidence counts there, so without a store the source uses the stream that it keeps for one.
    const feeder = !store && this.isDistributed ? source?.contact.id : undefined;
    const streams = mayServe && (store ?? feeder) ? this.#streamsOf(suspect) : 0;
    const verifiers = this.#host.challenges.open(
      suspect,
      { streams, stripes: this.topology.stripes },
      {
        routes: this.#assignments.routes,
        isDistributed: this.isDistributed,
        edges: this.#host.members.edges,
        feeder,
        mayServe: (peer) =>
          peer.role === "edge" && canLink(this.#host.addressBook.positionOf(peer), position) && !!mayServe?.(peer),
      },
    );
    this.#assignments.amend([suspect, ...verifiers]);
    this.hurry();
    this.#placeSuspect(suspect);
    return verifiers;
  }

  closeChallenge(suspect: Member): void {
    if (!this.#host.challenges.has(suspect)) return;
    this.#assignments.amend([suspect, ...this.#host.challenges.close(suspect)]);
    this.#placeSuspect(suspect);
  }

  remove(member: Member): void {
    this.closeChallenge(member);
    if (member.standing !== "released") this.hurry();
    this.#assignments.remove(member);
    this.#configPush.remove(member);
    this.#fallbackFeeds.remove(member);
    this.#built.topology.remove(member.contact.id);
  }

  applyPlan(): void {
    const { settings, stripes, hopLimits } = this.#host.tuning;
    const { topology, name } = this.#built;
    if (settings.topology === name && stripes !== this.#built.stripes && topology.restripe(stripes)) {
      this.#built.stripes = stripes;
    } else if (settings.topology !== name || stripes !== this.#built.stripes) {
      this.#built = this.#build();
      this.#isRebuilt = true;
      this.#fallbackFeeds.clear();
      this.#host.bootstrapList.clear();
    }
    this.#built.topology.limitHops(hopLimits);
    for (const member of this.#host.members) this.update(member);
    const addresses = JSON.stringify(settings.outsideAddresses);
    if (addresses !== this.#announcedAddresses) this.#announcedStores = undefined;
    this.#announcedAddresses = addresses;
  }

  /** Sends the assignments that have changed. */
  flush(nowMs: number): void {
    for (const [id, routes] of this.#built.topology.takeChanges()) {
      const member = this.#host.members.byId(id);
      if (member) this.#assignments.set(member, routes, nowMs);
    }
    this.#configPush.flush();
    this.#announceStores(nowMs);
    this.#assignments.flush(nowMs);
    this.#hasFailure = this.#isRebuilt = false;
  }

  get #hasHandover(): boolean {
    return !this.#hasFailure && (this.#isRebuilt || this.#built.topology.handsOver);
  }

  /** Tells every peer when the stores change. A store that has been replaced is not fed, which spares the source's upload. */
  #announceStores(nowMs: number): void {
    const { members } = this.#host;
    const { stores } = members;
    const current = stores.map(({ session, standing }) => `${session} ${standing}`).join();
    if (current === this.#announcedStores) return;
    this.#announcedStores = current;
    const fromSource = { parent: members.source?.contact.id, stripes: 1, stripe: 0, urgent: true };
    for (const store of stores) {
      const isReplaced = store.standing === "awaiting" && store !== members.store;
      this.#assignments.set(store, isReplaced ? [] : [fromSource], nowMs);
    }
    for (const member of members) this.#configPush.sendConfig(member);
    this.#assignments.amend(this.#assignments.routes.keys());
  }

  #build(): { topology: Topology; name: string; stripes: number } {
    const { settings, stripes, hopLimits } = this.#host.tuning;
    const topology = this.#host.tuning.topology.create(stripes);
    topology.limitHops(hopLimits);
    return { topology, name: settings.topology, stripes };
  }

  #placeSuspect(suspect: Member): void {
    if (this.isDistributed) this.#configPush.sendConfig(suspect);
    this.#place(suspect);
  }

  #place(member: Member): void {
    const { contact, role, standing, joinedAtMs } = member;
    const { settings } = this.#host.tuning;
    const { topology } = this.#built;
    if (role === "store") return;
    const isGoing = standing === "released" || settings.draining.includes(contact.id);
    if (role !== "source" && isGoing) return topology.remove(contact.id);
    const { zone } = siteOf(member, settings);
    const { nat, lan } = this.#host.addressBook.positionOf(member);
    const placedAt = `${zone} ${nat} ${lan}`;
    if (placedAt !== (member.placedAt ?? placedAt)) topology.remove(contact.id);
    member.placedAt = placedAt;
    const streams =
      member.isDemoted || member.isShed || this.#host.challenges.has(member) ? 0 : this.#streamsOf(member);
    const offeredShare = role === "edge" ? this.#host.tuning.offeredShare : 1;
    const record = { serial: member.session, contribution: member.account.contribution };
    topology.put({ id: contact.id, role, zone, nat, lan, streams, offeredShare, joinedAtMs, ...record });
  }

  #streamsOf(member: Member): number {
    const { settings, bitrateBps } = this.#host.tuning;
    return streamsFor(usableBpsOf(member, settings), bitrateBps);
  }
}
