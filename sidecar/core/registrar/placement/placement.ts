import type { Head, Heartbeat, Resumption } from "../../../../proto/generated/halocast/v1/session.ts";
import { Contribution } from "../../../../common/model/contribution.ts";
import { canLink } from "../../../../common/model/reachability.ts";
import type {
  LendingTopology,
  Route,
  Topologies,
  Topology,
  TopologyKind,
} from "../../../../topologies/contract/topology.ts";
import type { Uplinks } from "../bandwidth/uplinks.ts";
import type { AddressBook } from "../discovery/address-book.ts";
import type { Tracker } from "../discovery/tracker.ts";
import { isIdle, isLending, isWatching, PerMember, type Member, type MemberTable } from "../state/member-table.ts";
import { siteOf } from "../state/sites.ts";
import type { Suspensions } from "../state/suspensions.ts";
import type { Tuning } from "../tuning/tuning.ts";
import type { Assignments } from "./assignments.ts";
import { AMONG_ASSIGNED_PARENTS, AMONG_CHOSEN_PARENTS, type ChallengeRules } from "./challenge-rules.ts";
import type { Challenges } from "./challenges.ts";
import type { ConfigPush } from "./config-push.ts";
import type { LogPosition } from "./log-position.ts";
import type { Participations } from "./participations.ts";
import type { Adoption } from "./adoption.ts";
import { SourceFeeds } from "./source-feeds.ts";

interface Deps {
  readonly members: MemberTable;
  readonly demoted: Pick<Suspensions, "has">;
  readonly shed: Pick<Suspensions, "has">;
  readonly tuning: Tuning;
  readonly uplinks: Uplinks;
  readonly addressBook: AddressBook;
  readonly log: LogPosition;
  readonly challenges: Challenges;
  readonly assignments: Assignments;
  readonly configPush: ConfigPush;
  readonly participations: Participations;
  readonly topologies: Topologies;
  readonly createTracker: () => Tracker;
}

/** The topology in force, with the parts that depend on its kind. A change of topology replaces all of them. */
interface Overlay {
  readonly name: string;
  /** The count of stripes that the topology was asked for. It may use another. */
  stripes: number;
  readonly topology: Topology;
  /** The same object as `topology`, if idle edges may lend. */
  readonly lending: LendingTopology | undefined;
  readonly tracker: Tracker | undefined;
  readonly challengeRules: ChallengeRules;
}

/** Keeps the topology in step with the members and the tuning, and has each peer told its config and its parents. */
export class Placement {
  readonly #deps: Deps;
  /** `location` is the zone, NAT and LAN that the topology knows a member by. A topology cannot move a peer itself. */
  readonly #placed = new PerMember(() => ({ location: "", contribution: new Contribution() }));
  readonly #sourceFeeds: SourceFeeds;
  #overlay: Overlay;
  /** These two describe the changes since the last `flush`. */
  #isHurried = false;
  #isRebuilt = false;
  /** The time of the latest event that had one. */
  #nowMs = 0;

  /** Invariant: while this is present, the topology has no peers. */
  #adoption: Adoption | undefined;

  constructor(deps: Deps, adoption?: Adoption) {
    this.#deps = deps;
    this.#adoption = adoption;
    this.#sourceFeeds = new SourceFeeds(deps);
    this.#overlay = this.#build();
  }

  /** The calls that other parts may make on the topology. Only Placement adds and removes its peers. */
  get topology(): Pick<Topology, "stripes" | "avoidLink" | "clearAvoidance" | "shape"> {
    return this.#overlay.topology;
  }

  get tracker(): Tracker | undefined {
    return this.#overlay.tracker;
  }

  get wantedLenders(): number {
    return this.#overlay.lending?.wantedLenders ?? 0;
  }

  get edgesChooseParents(): boolean {
    return this.tracker !== undefined;
  }

  /** Whether the overlay is still that of an earlier registrar, of which the topology knows nothing yet. */
  get isAdopting(): boolean {
    return this.#adoption !== undefined;
  }

  get challengeRules(): ChallengeRules {
    return this.#overlay.challengeRules;
  }

  /** The block at which a peer that is placed now begins. */
  start(nowMs: number): Head {
    return this.#deps.log.start(this.#deps.tuning.settings.latencyMs, this.#hasHandover, nowMs);
  }

  /** Places a peer that has joined, or during an adoption leaves it where it is. */
  join(member: Member, resumption: Resumption | undefined, nowMs: number): void {
    this.#nowMs = nowMs;
    this.#deps.participations.joined(member, resumption, nowMs);
    this.update(member);
    if (!isWatching(member)) this.#deps.assignments.set(member, [], false, nowMs);
    this.#adoption?.add(member, resumption, nowMs);
  }

  improve(nowMs: number): void {
    if (!this.#adoption) this.#overlay.topology.improve(nowMs);
  }

  /** Places a peer whose upload, zone, status or demand may have changed. */
  update(member: Member, nowMs = this.#nowMs): void {
    const { configPush, participations } = this.#deps;
    const isActiveEdge = member.role === "edge" && member.status !== "released";
    const heir = configPush.electSender(member, isActiveEdge);
    if (isActiveEdge && participations.review(member, () => this.start(nowMs), nowMs)) this.#withdraw(member, nowMs);
    configPush.send(member);
    if (isActiveEdge && isWatching(member)) this.tracker?.put(member);
    else this.tracker?.unlist(member);
    this.#place(member);
    if (heir) this.update(heir, nowMs);
  }

  /** Places an outside edge whose NAT or LAN has changed, and tells its parents anew how to reach it. */
  move(member: Member): void {
    this.#deps.assignments.moved(member);
    this.update(member);
  }

  remove(member: Member): void {
    this.closeChallenge(member);
    if (member.status !== "released" && !isIdle(member)) this.hurry();
    this.#deps.assignments.remove(member);
    const heir = this.#deps.configPush.electSender(member, false);
    this.tracker?.unlist(member);
    this.tracker?.fallbacks.remove(member);
    this.#overlay.topology.remove(member.contact.id);
    if (heir) this.update(heir);
  }

  /** Notes an edge's delay and its upload since the last heartbeat, by which a topology ranks it as a parent. */
  heartbeat(edge: Member, heartbeat: Heartbeat, nowMs: number): void {
    const { roundTripMs, sentBytes, counters } = heartbeat;
    if (roundTripMs >= 0 && roundTripMs < Infinity) this.#overlay.topology.rate(edge.contact.id, roundTripMs / 2);
    const { contribution } = this.#placed.of(edge);
    contribution.enter(sentBytes, counters?.neededBytes ?? 0, this.#deps.uplinks.streamsOf(edge), nowMs);
    if (isWatching(edge)) this.tracker?.heartbeat(edge, heartbeat, nowMs);
  }

  /** Has the cloud feed an edge the stripes that it cannot get from other edges. */
  requestFallbacks(edge: Member, requested: readonly number[], nowMs: number): void {
    const { topology, tracker } = this.#overlay;
    const stripes =
      edge.role === "edge" && isWatching(edge) && tracker?.fallbacks.request(edge, requested, topology.stripes, nowMs);
    if (stripes) topology.setFallbacks?.(edge.contact.id, stripes);
  }

  /** Makes the next changes take effect without a handover, because some parent cannot be relied on for its last blocks. */
  hurry(): void {
    this.#isHurried = true;
  }

  /** Takes a suspect's children away. With `mayVerify` it also gives the suspect verifiers, and returns them. */
  openChallenge(suspect: Member, mayVerify: ((edge: Member) => boolean) | undefined): readonly Member[] {
    const { members, uplinks, addressBook, challenges, assignments } = this.#deps;
    const { topology, challengeRules: rules } = this.#overlay;
    const position = addressBook.positionOf(suspect);
    const feeder = !members.store && rules.maySourceFeed ? members.source?.contact.id : undefined;
    const streams = mayVerify && (members.store ?? feeder) ? uplinks.streamsOf(suspect) : 0;
    const isFit = (peer: Member): boolean =>
      peer.role === "edge" &&
      isWatching(peer) &&
      canLink(addressBook.positionOf(peer), position) &&
      !!mayVerify?.(peer);
    const candidates = { routes: assignments.routes, edges: members.busyEdges, isFit };
    const verifiers = challenges.open({ suspect, streams, stripes: topology.stripes, feeder, rules }, candidates);
    this.hurry();
    this.#challengeChanged(suspect, verifiers);
    return verifiers;
  }

  closeChallenge(suspect: Member): void {
    const { challenges } = this.#deps;
    if (challenges.has(suspect)) this.#challengeChanged(suspect, challenges.close(suspect));
  }

  /** Brings the topology and every peer's config up to date with the tuning and the settings. */
  applyTuning(): void {
    const { settings, stripes, hopLimits } = this.#deps.tuning;
    const old = this.#overlay;
    const isSameKind = settings.topology === old.name && !settings.onDemand?.mayLend === !old.lending;
    if (isSameKind && (stripes === old.stripes || old.topology.restripe?.(stripes))) {
      old.stripes = stripes;
    } else {
      this.#overlay = this.#build();
      this.#isRebuilt = true;
      for (const member of this.#deps.members) if (isLending(member)) this.#assign(member, [], this.#nowMs);
    }
    this.#overlay.topology.limitHops(hopLimits);
    for (const member of this.#deps.members) this.update(member);
    this.#sourceFeeds.setOutsideAddresses(settings.outsideAddresses);
  }

  /** Sends the assignments that have changed. */
  flush(nowMs: number): void {
    const { members, assignments } = this.#deps;
    this.#nowMs = nowMs;
    if (this.#adoption?.isOver(nowMs) && members.source) this.#adopt(this.#adoption.routes, nowMs);
    const changes = this.#adoption ? [] : this.#overlay.topology.takeChanges();
    for (const [id, routes] of changes) {
      const member = members.byId(id);
      if (member) this.#assign(member, routes, nowMs);
    }
    this.tracker?.flush();
    this.#sourceFeeds.flush(this.#hasHandover, nowMs);
    assignments.flush(this.#hasHandover, nowMs);
    this.#isHurried = this.#isRebuilt = false;
  }

  #adopt(routes: ReadonlyMap<string, Route[]>, nowMs: number): void {
    const { members, assignments } = this.#deps;
    this.#adoption = undefined;
    for (const member of members) this.#place(member);
    this.#overlay.topology.adopt?.(routes);
    for (const member of members) {
      const stripes = routes.get(member.contact.id)?.flatMap(({ stripe, isFallback }) => (isFallback ? stripe : []));
      if (stripes?.length) this.requestFallbacks(member, stripes, nowMs);
    }
    assignments.release();
    this.hurry();
  }

  get #hasHandover(): boolean {
    return !this.#isHurried && (this.#isRebuilt || this.#overlay.topology.handsOver);
  }

  /** Builds the topology that the settings name, and plugs in the parts that its kind needs. */
  #build(): Overlay {
    const { tuning, configPush, topologies, createTracker } = this.#deps;
    const { stripes, hopLimits } = tuning;
    const name = tuning.settings.topology;
    // `settingsProblem` has refused any unknown name.
    const kind = topologies.get(name) as TopologyKind;
    const lending = tuning.settings.onDemand?.mayLend ? kind.createLending(stripes) : undefined;
    const topology = lending ?? kind.create(stripes);
    topology.limitHops(hopLimits);
    configPush.setStrategy(kind.edgesChooseParents ? name : undefined);
    return kind.edgesChooseParents
      ? { name, stripes, topology, lending, tracker: createTracker(), challengeRules: AMONG_CHOSEN_PARENTS }
      : { name, stripes, topology, lending, tracker: undefined, challengeRules: AMONG_ASSIGNED_PARENTS };
  }

  /** Takes an edge that no longer watches out of the overlay. It keeps only its right to fetch from the last resorts. */
  #withdraw(edge: Member, nowMs: number): void {
    this.closeChallenge(edge);
    this.tracker?.fallbacks.remove(edge);
    this.#overlay.topology.remove(edge.contact.id);
    this.#assign(edge, [], nowMs);
  }

  #assign(member: Member, routes: Route[], nowMs: number): void {
    this.#deps.participations.setLending(member, routes.length > 0 || this.#deps.challenges.has(member), nowMs);
    this.#deps.assignments.set(member, routes, this.#hasHandover, nowMs);
  }

  #challengeChanged(suspect: Member, verifiers: readonly Member[]): void {
    this.#deps.assignments.refresh([suspect, ...verifiers]);
    this.#deps.configPush.challengeChanged(suspect);
    if (isLending(suspect) && !this.#deps.challenges.has(suspect)) this.#assign(suspect, [], this.#nowMs);
    this.#place(suspect);
  }

  #place(member: Member): void {
    const { demoted, shed, tuning, uplinks, addressBook, challenges } = this.#deps;
    const { role, status, joinedAtMs, serial } = member;
    const { id } = member.contact;
    const { topology, lending } = this.#overlay;
    if (role === "store" || role === "portal" || this.#adoption) return;
    const isGoing = status === "released" || tuning.settings.draining.includes(id);
    if (role !== "source" && isGoing) return topology.remove(id);
    const { zone } = siteOf(member, tuning.settings);
    const { nat, lan, network, isConfined } = addressBook.positionOf(member);
    const [placed, location] = [this.#placed.of(member), `${zone} ${nat} ${lan} ${network} ${isConfined}`];
    if (placed.location && placed.location !== location) topology.remove(id);
    placed.location = location;
    const streams = demoted.has(member) || shed.has(member) || challenges.has(member) ? 0 : uplinks.streamsOf(member);
    const offeredShare = role === "edge" ? tuning.offeredShare : 1;
    const { contribution } = placed;
    const participant = {
      id,
      role,
      zone,
      nat,
      lan,
      network,
      isConfined,
      streams,
      offeredShare,
      joinedAtMs,
      serial,
      contribution,
    };
    if (isWatching(member)) topology.put(participant);
    else lending?.offer(participant);
  }
}
