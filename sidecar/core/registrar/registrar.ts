import type { Input, Report, Settings, Shape } from "../../../proto/generated/halocast/v1/report.ts";
import type { Heartbeat, PeerMessage, RegistrarMessage } from "../../../proto/generated/halocast/v1/session.ts";
import { wireBytes, type SignedBlock } from "../../../common/model/block.ts";
import type { Topologies } from "../../../topologies/contract/topology.ts";
import { labelOfVersion, VERSION_LABELS } from "../protocol/protocol-version.ts";
import { LoopLag } from "../protocol/loop-lag.ts";
import type { Random } from "../../../common/base/random.ts";
import type { StratumOf } from "./discovery/peer-lists.ts";
import type { RegistrarAction } from "./state/actions.ts";
import { barOn, type Origin } from "./membership/admission.ts";
import { Blacklist } from "./membership/blacklist.ts";
import { DenyListState } from "./membership/deny-list.ts";
import { PeerRecords } from "./discovery/peer-records.ts";
import { swarmStatsOf, withHops } from "./report/swarm-stats.ts";
import { AddressBook } from "./discovery/address-book.ts";
import { Challenges } from "./placement/challenges.ts";
import { BootstrapLists } from "./discovery/bootstrap-lists.ts";
import { Health } from "./health/health.ts";
import { isCapacityShortage } from "./discovery/fallback-feeds.ts";
import { LogPosition } from "./placement/log-position.ts";
import { reportOn } from "./report/reporter.ts";
import { reportOverload } from "./report/overload-report.ts";
import { lagMsOf, Overloads } from "./state/overloads.ts";
import { OutsideEdges, type SignRecord } from "./discovery/outside-edges.ts";
import { Tuning } from "./tuning/tuning.ts";
import { PlayoutWindow } from "./report/playout-window.ts";
import type { Estimate } from "./health/profiler.ts";
import { Membership } from "./membership/membership.ts";
import { MemberTable, type Member } from "./state/member-table.ts";
import { Placement, type Tell } from "./placement/placement.ts";
import { Signals } from "./discovery/signals.ts";
import { TrafficWindow } from "./report/traffic-window.ts";

/** How often the shell calls `advance` when nothing happens. */
export const REGISTRAR_TICK_MS = 250;
const REVIEW_MS = 1000;
const HEARTBEAT_TIMEOUT_MS = 5000;
/** From an edge, beside its answers. An honest one holds itself to under half of this. */
const MESSAGES = { burst: 4000, perSecond: 1000 };

/** What a registrar is given for its life. */
export interface EpochConfig {
  readonly epoch: number;
  /** The key of the epoch's blocks, and what signs cards with it. */
  readonly publicKey: string;
  readonly signRecord: SignRecord;
  /** Random bytes that nobody else has. */
  readonly secret: Uint8Array;
  /** Draws verifiers and peer lists. Edges see the lists, so a real source needs one that cannot be foreseen from them. */
  readonly random: Random;
  /** That of the source's authority. */
  readonly generation: number;
  readonly topologies: Topologies;
  readonly stratumOf?: StratumOf;
  /** The peers that the process can hold. A simulated one has no limit. */
  readonly maxPeers?: number;
}

/**
 * Places a channel's peers and watches over them. All of its state is soft: it lasts for one epoch, and the peers'
 * joins rebuild it. The shell reports events, then calls `advance` for the actions. Times are the source's.
 */
export class Registrar {
  readonly #epochConfig: EpochConfig;
  readonly #startedAtMs: number;
  readonly #members = new MemberTable();
  readonly #lag = new LoopLag();
  readonly #overloads = new Overloads(this.#members);
  readonly #log = new LogPosition();
  readonly #traffic: TrafficWindow;
  readonly #playout = new PlayoutWindow();
  readonly #tuning: Tuning;
  readonly #placement: Placement;
  readonly #blacklist = new Blacklist();
  readonly #denyListState: DenyListState;
  readonly #outsideEdges: OutsideEdges;
  readonly #bootstrapList: BootstrapLists;
  readonly #signals: Signals;
  readonly #health: Health;
  readonly #membership: Membership;
  #actions: RegistrarAction[] = [];
  #tickAtMs: number;
  #lagNotedAtMs = -Infinity;
  #reviewAtMs = 0;
  #layout = "";
  #hasCapacityShortage = false;

  constructor(epochConfig: EpochConfig, settings: Settings, nowMs: number) {
    this.#epochConfig = epochConfig;
    this.#startedAtMs = this.#tickAtMs = nowMs;
    this.#traffic = new TrafficWindow(nowMs);
    this.#tuning = new Tuning(epochConfig.topologies, settings);
    const tell: Tell = (member, body) => this.#tell(member, body);
    const addressBook = new AddressBook(this.#members, this.#tuning);
    const { random } = epochConfig;
    const records = new PeerRecords(addressBook, this.#tuning, epochConfig.signRecord);
    this.#bootstrapList = new BootstrapLists(records, tell, random, epochConfig.stratumOf);
    this.#placement = new Placement({
      members: this.#members,
      tuning: this.#tuning,
      log: this.#log,
      challenges: new Challenges(random),
      bootstrapList: this.#bootstrapList,
      addressBook,
      records,
      tell,
    });
    this.#denyListState = new DenyListState(this.#blacklist, epochConfig.generation, settings);
    this.#outsideEdges = new OutsideEdges(addressBook, tell, epochConfig.signRecord);
    this.#signals = new Signals({
      members: this.#members,
      tuning: this.#tuning,
      links: this.#placement.links,
      records,
      tell,
    });
    this.#health = new Health({
      members: this.#members,
      tuning: this.#tuning,
      placement: this.#placement,
      blacklist: this.#blacklist,
      overloads: this.#overloads,
      random,
      secret: epochConfig.secret,
      tell,
      found: (finding) => this.#actions.push(finding),
      reprofiled: (estimate) => this.#reprofiled(estimate),
      drop: (member, reason) => this.#membership.drop(member, reason),
    });
    const members = { members: this.#members, blacklist: this.#blacklist, outsideEdges: this.#outsideEdges };
    const parts = { tuning: this.#tuning, log: this.#log, placement: this.#placement, health: this.#health };
    const act = (action: RegistrarAction): void => void this.#actions.push(action);
    this.#membership = new Membership(
      { ...members, ...parts, denyListState: this.#denyListState, epochConfig, tell, act },
      nowMs,
    );
  }

  /** The rate that blocks are sized for. */
  get meanBitrateBps(): number {
    return this.#tuning.meter.meanBps ?? this.#tuning.settings.nominalBitrateBps;
  }

  /** The count among which blocks are evened out. */
  get stripes(): number {
    return this.#placement.topology.stripes;
  }

  /** The edges that are in a hypercube. */
  get vertices(): number {
    return this.#placement.shape().cube?.vertices ?? 0;
  }

  get outsideEdges(): OutsideEdges["counts"] {
    return this.#outsideEdges.counts;
  }

  /** The members, the source among them, counted by the label of their protocol version. */
  get peersByVersion(): Map<string, number> {
    const counts = new Map(VERSION_LABELS.map((label) => [label, 0]));
    for (const { protocolVersion } of this.#members) {
      const label = labelOfVersion(protocolVersion);
      counts.set(label, (counts.get(label) ?? 0) + 1);
    }
    return counts;
  }

  configure(settings: Settings, nowMs: number): void {
    if (JSON.stringify(settings) === JSON.stringify(this.#tuning.settings)) return;
    this.#tuning.configure(settings, swarmStatsOf(this.#members, settings, this.#placement.shape()));
    this.#publishDenyList(nowMs);
    for (const member of [...this.#members]) {
      const bar = barOn(member.credential, settings);
      if (bar) this.#membership.drop(member, bar);
    }
    this.#placement.applyPlan();
    this.#placement.topology.improve(nowMs);
  }

  /** The source has a new authority. */
  rotate(generation: number, nowMs: number): void {
    this.#denyListState.rotate(generation, nowMs);
    this.#publishDenyList(nowMs);
  }

  sessionOpened(session: number, origin: Origin): void {
    this.#membership.opened(session, origin);
  }

  /** The pulses pass this on, so that an edge can tell a lack of input from a stall. */
  inputChanged({ live, problem }: Pick<Input, "live" | "problem">): void {
    this.#log.hasInput = live && !problem;
  }

  published(block: SignedBlock, nowMs: number): void {
    this.#log.add(block);
    this.#tuning.meter.add(wireBytes(block), nowMs, block.streamMs);
  }

  hear(session: number, { body }: PeerMessage, nowMs: number): void {
    this.#noteLag(nowMs);
    const member = this.#members.bySession(session);
    if (!member) return this.#membership.hear(session, body, nowMs);
    const health = this.#health;
    member.heardAtMs = nowMs;
    if (member.role === "edge" && !member.tokenBucket.take(MESSAGES, nowMs))
      return health.penaltyPolicy.convict(member, "flooding", [], nowMs);
    if (!body) return;
    switch (body.$case) {
      case "heartbeat":
        return this.#heartbeat(member, body.value, nowMs);
      case "natStatus":
        if (this.#outsideEdges.found(member, body.value, nowMs)) this.#placement.move(member);
        return;
      case "peerRequest":
        if (!this.#outsideEdges.listPeers(member, nowMs)) health.penaltyPolicy.warn(member, "flooding", []);
        return;
      case "bootstrapRequest":
        if (!this.#bootstrapList.asked(member, nowMs)) health.penaltyPolicy.warn(member, "flooding", []);
        return;
      case "fallbackRequest":
        return this.#placement.want(member, body.value.stripes, nowMs);
      case "signal":
        return this.#signals.pass(member, body.value, nowMs);
      case "leave":
        return this.#membership.leave(member, nowMs);
      case "join":
        return this.#membership.drop(member, "it joined twice in one session");
      default:
        return health.hear(member, body, nowMs);
    }
  }

  sessionClosed(session: number): void {
    this.#membership.closed(session);
  }

  advance(nowMs: number): RegistrarAction[] {
    this.#noteLag(nowMs);
    if (nowMs >= this.#tickAtMs) this.#tick(nowMs);
    this.#lag.sleep(nowMs + REGISTRAR_TICK_MS, nowMs);
    this.#placement.flush(nowMs);
    const actions = this.#actions;
    this.#actions = [];
    return actions;
  }

  report(input: Input, nowMs: number): Report {
    this.#noteLag(nowMs);
    return {
      ...reportOn(this.#members, this.#health, nowMs),
      ...this.#playout.report(this.#members, nowMs),
      epoch: this.#epochConfig.epoch,
      ageMs: nowMs - this.#startedAtMs,
      input,
      bitrateBps: this.#tuning.bitrateBps,
      blocksPerSecond: this.#tuning.blocksPerSecond,
      shape: withHops(this.#placement.shape(), this.#members),
      offeredShare: this.#tuning.offeredShare,
      averages: this.#tuning.poll?.summary(this.#members.edges, nowMs),
      timing: this.#tuning.timing,
      traffic: this.#traffic.recent(nowMs),
      totals: this.#traffic.totals,
      overflow: this.#membership.overflow(nowMs),
      blacklistedEdges: this.#blacklist.size,
      blacklistedPods: this.#blacklist.newestInCluster,
      generation: this.#denyListState.denyList.generation,
      outsideEdges: this.outsideEdges,
      overload: reportOverload(
        {
          members: this.#members,
          tuning: this.#tuning,
          overloads: this.#overloads,
          loadShedding: this.#health.loadShedding,
        },
        nowMs,
      ),
    };
  }

  #tick(nowMs: number): void {
    const lateMs = nowMs - this.#tickAtMs;
    this.#tickAtMs = nowMs + REGISTRAR_TICK_MS / 2;
    if (lateMs > HEARTBEAT_TIMEOUT_MS) this.#excuse(lateMs, nowMs);
    this.#membership.advance(nowMs);
    this.#health.advance(nowMs);
    if (nowMs >= this.#reviewAtMs) this.#review(nowMs);
    this.#placement.topology.improve(nowMs);
  }

  /** The source's heartbeat would say the same, but only after the registrar had judged what came during the lag. */
  #noteLag(nowMs: number): void {
    const { source } = this.#members;
    if (this.#lag.onWake(nowMs)) this.#playout.excuse(this.#lag.takeStalledMs());
    const lagMs = this.#lag.worstSince(this.#lagNotedAtMs);
    this.#lagNotedAtMs = nowMs;
    if (source) this.#health.lagged(source, lagMs, nowMs);
  }

  /** A long pause of the registrar's own is nobody's silence. An overload's longer timeout covers the short ones. */
  #excuse(pauseMs: number, nowMs: number): void {
    for (const member of this.#members) member.heardAtMs = Math.min(nowMs, member.heardAtMs + pauseMs);
  }

  #review(nowMs: number): void {
    this.#reviewAtMs = nowMs + REVIEW_MS;
    const silent = [...this.#members].filter(({ heardAtMs }) => nowMs - heardAtMs > HEARTBEAT_TIMEOUT_MS);
    for (const member of silent) this.#health.dropSilent(member, "its heartbeats stopped", nowMs);
    this.#playout.review(this.#members, nowMs);
    this.#blacklist.advance(nowMs);
    this.#overloads.advance(nowMs);
    this.#hasCapacityShortage = this.#placement.isDistributed && isCapacityShortage(this.#traffic.recent(nowMs));
    this.#publishDenyList(nowMs);
    const shape = this.#placement.shape();
    this.#noteLayout(shape);
    const stats = swarmStatsOf(this.#members, this.#tuning.settings, shape);
    if (this.#tuning.review(stats, this.#overloads.distortsTiming(nowMs), nowMs)) this.#placement.applyPlan();
  }

  #noteLayout({ cube }: Shape): void {
    const { topology } = this.#tuning.settings;
    const { dimension, vertices } = cube ?? {};
    const layout = `${topology} ${dimension}`;
    if (layout !== this.#layout)
      this.#actions.push({ type: "laidOut", topology, dimension, vertices, edges: this.#members.edges });
    this.#layout = layout;
  }

  #heartbeat(member: Member, heartbeat: Heartbeat, nowMs: number): void {
    const { counters, roundTripMs } = heartbeat;
    member.heartbeat = heartbeat;
    if (counters && (member.role !== "edge" || member.account.enter(counters, this.#tuning, nowMs)))
      this.#traffic.add(counters, nowMs);
    const lagMs = lagMsOf(heartbeat);
    if (lagMs === undefined) this.#overloads.recovered(member);
    this.#health.lagged(member, lagMs, nowMs);
    // Audits would take the edges that are short of CPU for free riders.
    const slotsShort =
      (!this.#overloads.wasFoundWidespread && (this.#placement.areSlotsShort || this.#hasCapacityShortage)) ||
      undefined;
    const overloaded = this.#lag.isSevere(nowMs) || undefined;
    const heartbeatAck = { ...this.#log.heartbeatAck(heartbeat.sentAtMs, nowMs), slotsShort, overloaded };
    this.#tell(member, { $case: "heartbeatAck", value: heartbeatAck });
    if (member.role !== "edge") return;
    this.#playout.add(member, heartbeat, heartbeatAck, this.#tuning.settings.latencyMs);
    if (roundTripMs >= 0 && roundTripMs < Infinity) this.#placement.topology.rate(member.contact.id, roundTripMs / 2);
    this.#placement.credit(member, heartbeat, nowMs);
    const initialMass = this.#tuning.poll?.heard(member.contact.id, heartbeat.averages, nowMs);
    if (initialMass) this.#tell(member, { $case: "initialMass", value: initialMass });
    this.#health.heard(member, heartbeat, nowMs);
  }

  #publishDenyList(nowMs: number): void {
    const demoted = this.#placement.isDistributed ? this.#health.demotion.demoted : [];
    if (!this.#denyListState.review(this.#tuning.settings, demoted, nowMs)) return;
    for (const member of this.#members) this.#tell(member, { $case: "denyList", value: this.#denyListState.denyList });
  }

  #reprofiled({ member, declaredBps, profiledBps, hasRisen, child }: Estimate): void {
    this.#placement.update(member);
    if (!hasRisen) this.#placement.hurry();
    // Its children left it for being overloaded, and what it does have would go to waste while they stay away.
    if (hasRisen) this.#placement.topology.clearAvoidance(member.contact.id);
    this.#actions.push({ type: "profiled", id: member.contact.id, declaredBps, profiledBps, child });
  }

  #tell({ session, tokenBucket }: Member, body: RegistrarMessage["body"]): void {
    // Others can have it probed, and must not be able to make its answers a flood.
    if (body?.$case === "probe" || body?.$case === "report" || body?.$case === "signal") tokenBucket.refund();
    this.#actions.push({ type: "tell", session, message: { body } });
  }
}
