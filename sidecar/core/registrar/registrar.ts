import type { Input, Report, Settings, Shape } from "../../../proto/generated/halocast/v1/report.ts";
import type { Heartbeat, PeerMessage, RegistrarMessage } from "../../../proto/generated/halocast/v1/session.ts";
import { wireBytes, type SignedBlock } from "../../../common/model/block.ts";
import { labelOfVersion, VERSION_LABELS } from "../protocol/protocol-version.ts";
import { LoopLag } from "../protocol/loop-lag.ts";
import type { Random } from "../../../common/base/random.ts";
import type { Sampling } from "../sampling/peer-sampler.ts";
import type { RegistrarAction } from "./actions.ts";
import { barOn, type Origin } from "./membership/admission.ts";
import { Blacklist } from "./membership/blacklist.ts";
import { Bulletin } from "./membership/deny-list.ts";
import { Cards } from "./discovery/peer-records.ts";
import { takeCensus, withHops } from "./tuning/swarm-stats.ts";
import { Directory } from "./discovery/address-book.ts";
import { Hearings } from "./placement/challenges.ts";
import { Introductions } from "./discovery/bootstrap-lists.ts";
import { Judiciary } from "./health/health.ts";
import { isFamine } from "./placement/fallback-feeds.ts";
import { LogPosition } from "./placement/log-position.ts";
import { reportOn } from "./report/members-report.ts";
import { reportOverload } from "./report/overload-report.ts";
import { lagMsOf, Overloads } from "./health/overloads.ts";
import { Outsiders, type Vouch } from "./discovery/outside-edges.ts";
import { Plan } from "./tuning/tuning.ts";
import { PlayoutWindow } from "./report/playout-window.ts";
import type { Estimate } from "./bandwidth/profiler.ts";
import { Reception } from "./membership/membership.ts";
import { Roster, type Entry } from "./membership/member-table.ts";
import { Seating, type Tell } from "./placement/placement.ts";
import { Signals } from "./discovery/signals.ts";
import { TrafficWindow } from "./report/traffic-window.ts";

/** How often the shell calls `advance` when nothing happens. */
export const REGISTRAR_TICK_MS = 250;
const REVIEW_MS = 1000;
const HEARTBEAT_TIMEOUT_MS = 5000;
/** From an edge, beside its answers. An honest one holds itself to under half of this. */
const MESSAGES = { burst: 4000, perSecond: 1000 };

/** What a registrar is given for its life. */
export interface Charter {
  readonly epoch: number;
  /** The key of the epoch's blocks, and what signs cards with it. */
  readonly publicKey: string;
  readonly vouch: Vouch;
  /** Random bytes that nobody else has. */
  readonly secret: Uint8Array;
  /** Draws verifiers and peer lists. Edges see the lists, so a real source needs one that cannot be foreseen from them. */
  readonly random: Random;
  /** That of the source's authority. */
  readonly generation: number;
  readonly sampling?: Sampling;
  /** The peers that the process can hold. A simulated one has no limit. */
  readonly maxPeers?: number;
}

/**
 * Places a channel's peers and watches over them. All of its state is soft: it lasts for one epoch, and the peers'
 * joins rebuild it. The shell reports events, then calls `advance` for the actions. Times are the source's.
 */
export class Registrar {
  readonly #charter: Charter;
  readonly #startedAtMs: number;
  readonly #roster = new Roster();
  readonly #lag = new LoopLag();
  readonly #overloads = new Overloads(this.#roster);
  readonly #log = new LogPosition();
  readonly #traffic: TrafficWindow;
  readonly #playout = new PlayoutWindow();
  readonly #plan: Plan;
  readonly #seating: Seating;
  readonly #blacklist = new Blacklist();
  readonly #bulletin: Bulletin;
  readonly #outsiders: Outsiders;
  readonly #introductions: Introductions;
  readonly #signals: Signals;
  readonly #judiciary: Judiciary;
  readonly #reception: Reception;
  #actions: RegistrarAction[] = [];
  #tickAtMs: number;
  #lagNotedAtMs = -Infinity;
  #reviewAtMs = 0;
  #layout = "";
  #hasFamine = false;

  constructor(charter: Charter, settings: Settings, nowMs: number) {
    this.#charter = charter;
    this.#startedAtMs = this.#tickAtMs = nowMs;
    this.#traffic = new TrafficWindow(nowMs);
    this.#plan = new Plan(settings);
    const tell: Tell = (entry, body) => this.#tell(entry, body);
    const directory = new Directory(this.#roster, this.#plan);
    const { random } = charter;
    const cards = new Cards(directory, this.#plan, charter.vouch);
    this.#introductions = new Introductions(cards, tell, random, charter.sampling);
    this.#seating = new Seating({
      roster: this.#roster,
      plan: this.#plan,
      log: this.#log,
      hearings: new Hearings(random),
      introductions: this.#introductions,
      directory,
      cards,
      tell,
    });
    this.#bulletin = new Bulletin(this.#blacklist, charter.generation, settings);
    this.#outsiders = new Outsiders(directory, tell, charter.vouch);
    this.#signals = new Signals({ roster: this.#roster, plan: this.#plan, links: this.#seating.links, cards, tell });
    this.#judiciary = new Judiciary({
      roster: this.#roster,
      plan: this.#plan,
      seating: this.#seating,
      blacklist: this.#blacklist,
      overloads: this.#overloads,
      random,
      secret: charter.secret,
      tell,
      found: (finding) => this.#actions.push(finding),
      reprofiled: (estimate) => this.#reprofiled(estimate),
      drop: (entry, reason) => this.#reception.drop(entry, reason),
    });
    const members = { roster: this.#roster, blacklist: this.#blacklist, outsiders: this.#outsiders };
    const parts = { plan: this.#plan, log: this.#log, seating: this.#seating, judiciary: this.#judiciary };
    const act = (action: RegistrarAction): void => void this.#actions.push(action);
    this.#reception = new Reception({ ...members, ...parts, bulletin: this.#bulletin, charter, tell, act }, nowMs);
  }

  /** The rate that blocks are sized for. */
  get meanBitrateBps(): number {
    return this.#plan.meter.meanBps ?? this.#plan.settings.nominalBitrateBps;
  }

  /** The count among which blocks are evened out. */
  get stripes(): number {
    return this.#seating.topology.stripes;
  }

  /** The edges that are in a hypercube. */
  get vertices(): number {
    return this.#seating.shape().cube?.vertices ?? 0;
  }

  get outsiders(): Outsiders["counts"] {
    return this.#outsiders.counts;
  }

  /** The members, the source among them, counted by the label of their protocol version. */
  get peersByVersion(): Map<string, number> {
    const counts = new Map(VERSION_LABELS.map((label) => [label, 0]));
    for (const { protocolVersion } of this.#roster) {
      const label = labelOfVersion(protocolVersion);
      counts.set(label, (counts.get(label) ?? 0) + 1);
    }
    return counts;
  }

  configure(settings: Settings, nowMs: number): void {
    if (JSON.stringify(settings) === JSON.stringify(this.#plan.settings)) return;
    this.#plan.configure(settings, takeCensus(this.#roster, settings, this.#seating.shape()));
    this.#publishBans(nowMs);
    for (const entry of [...this.#roster]) {
      const bar = barOn(entry.credential, settings);
      if (bar) this.#reception.drop(entry, bar);
    }
    this.#seating.applyPlan();
    this.#seating.topology.improve(nowMs);
  }

  /** The source has a new authority. */
  rotate(generation: number, nowMs: number): void {
    this.#bulletin.rotate(generation, nowMs);
    this.#publishBans(nowMs);
  }

  sessionOpened(session: number, origin: Origin): void {
    this.#reception.opened(session, origin);
  }

  /** The pulses pass this on, so that an edge can tell a lack of input from a stall. */
  inputChanged({ live, problem }: Pick<Input, "live" | "problem">): void {
    this.#log.hasInput = live && !problem;
  }

  published(block: SignedBlock, nowMs: number): void {
    this.#log.add(block);
    this.#plan.meter.add(wireBytes(block), nowMs, block.streamMs);
  }

  hear(session: number, { body }: PeerMessage, nowMs: number): void {
    this.#noteLag(nowMs);
    const entry = this.#roster.bySession(session);
    if (!entry) return this.#reception.hear(session, body, nowMs);
    const judiciary = this.#judiciary;
    entry.heardAtMs = nowMs;
    if (entry.role === "edge" && !entry.allowance.take(MESSAGES, nowMs))
      return judiciary.tribunal.convict(entry, "flooding", [], nowMs);
    if (!body) return;
    switch (body.$case) {
      case "heartbeat":
        return this.#heartbeat(entry, body.value, nowMs);
      case "whereabouts":
        if (this.#outsiders.found(entry, body.value, nowMs)) this.#seating.move(entry);
        return;
      case "peerRequest":
        if (!this.#outsiders.listPeers(entry, nowMs)) judiciary.tribunal.warn(entry, "flooding", []);
        return;
      case "introductionRequest":
        if (!this.#introductions.asked(entry, nowMs)) judiciary.tribunal.warn(entry, "flooding", []);
        return;
      case "wants":
        return this.#seating.want(entry, body.value.stripes, nowMs);
      case "signal":
        return this.#signals.pass(entry, body.value, nowMs);
      case "leave":
        return this.#reception.leave(entry, nowMs);
      case "join":
        return this.#reception.drop(entry, "it joined twice in one session");
      default:
        return judiciary.hear(entry, body, nowMs);
    }
  }

  sessionClosed(session: number): void {
    this.#reception.closed(session);
  }

  advance(nowMs: number): RegistrarAction[] {
    this.#noteLag(nowMs);
    if (nowMs >= this.#tickAtMs) this.#tick(nowMs);
    this.#lag.sleep(nowMs + REGISTRAR_TICK_MS, nowMs);
    this.#seating.flush(nowMs);
    const actions = this.#actions;
    this.#actions = [];
    return actions;
  }

  report(input: Input, nowMs: number): Report {
    this.#noteLag(nowMs);
    return {
      ...reportOn(this.#roster, this.#judiciary, nowMs),
      ...this.#playout.report(this.#roster, nowMs),
      epoch: this.#charter.epoch,
      ageMs: nowMs - this.#startedAtMs,
      input,
      bitrateBps: this.#plan.bitrateBps,
      blocksPerSecond: this.#plan.blocksPerSecond,
      shape: withHops(this.#seating.shape(), this.#roster),
      offeredShare: this.#plan.offeredShare,
      averages: this.#plan.poll?.summary(this.#roster.edges, nowMs),
      timing: this.#plan.timing,
      traffic: this.#traffic.recent(nowMs),
      totals: this.#traffic.totals,
      overflow: this.#reception.overflow(nowMs),
      blacklistedEdges: this.#blacklist.size,
      blacklistedPods: this.#blacklist.newestInCluster,
      generation: this.#bulletin.bans.generation,
      outsiders: this.outsiders,
      overload: reportOverload(
        { roster: this.#roster, plan: this.#plan, overloads: this.#overloads, relief: this.#judiciary.relief },
        nowMs,
      ),
    };
  }

  #tick(nowMs: number): void {
    const lateMs = nowMs - this.#tickAtMs;
    this.#tickAtMs = nowMs + REGISTRAR_TICK_MS / 2;
    if (lateMs > HEARTBEAT_TIMEOUT_MS) this.#excuse(lateMs, nowMs);
    this.#reception.advance(nowMs);
    this.#judiciary.advance(nowMs);
    if (nowMs >= this.#reviewAtMs) this.#review(nowMs);
    this.#seating.topology.improve(nowMs);
  }

  /** The source's heartbeat would say the same, but only after the registrar had judged what came during the lag. */
  #noteLag(nowMs: number): void {
    const { source } = this.#roster;
    if (this.#lag.note(nowMs)) this.#playout.excuse(this.#lag.takeStalledMs());
    const lagMs = this.#lag.worstSince(this.#lagNotedAtMs);
    this.#lagNotedAtMs = nowMs;
    if (source) this.#judiciary.lagged(source, lagMs, nowMs);
  }

  /** A long pause of the registrar's own is nobody's silence. An overload's longer timeout covers the short ones. */
  #excuse(pauseMs: number, nowMs: number): void {
    for (const entry of this.#roster) entry.heardAtMs = Math.min(nowMs, entry.heardAtMs + pauseMs);
  }

  #review(nowMs: number): void {
    this.#reviewAtMs = nowMs + REVIEW_MS;
    const silent = [...this.#roster].filter(({ heardAtMs }) => nowMs - heardAtMs > HEARTBEAT_TIMEOUT_MS);
    for (const entry of silent) this.#judiciary.dropSilent(entry, "its heartbeats stopped", nowMs);
    this.#playout.review(this.#roster, nowMs);
    this.#blacklist.advance(nowMs);
    this.#overloads.advance(nowMs);
    this.#hasFamine = this.#seating.isSelfOrganising && isFamine(this.#traffic.recent(nowMs));
    this.#publishBans(nowMs);
    const shape = this.#seating.shape();
    this.#noteLayout(shape);
    const census = takeCensus(this.#roster, this.#plan.settings, shape);
    if (this.#plan.review(census, this.#overloads.distortsTiming(nowMs), nowMs)) this.#seating.applyPlan();
  }

  #noteLayout({ cube }: Shape): void {
    const { topology } = this.#plan.settings;
    const { dimension, vertices } = cube ?? {};
    const layout = `${topology} ${dimension}`;
    if (layout !== this.#layout)
      this.#actions.push({ type: "laidOut", topology, dimension, vertices, edges: this.#roster.edges });
    this.#layout = layout;
  }

  #heartbeat(entry: Entry, heartbeat: Heartbeat, nowMs: number): void {
    const { tally, roundTripMs } = heartbeat;
    entry.heartbeat = heartbeat;
    if (tally && (entry.role !== "edge" || entry.account.enter(tally, this.#plan, nowMs)))
      this.#traffic.add(tally, nowMs);
    const lagMs = lagMsOf(heartbeat);
    if (lagMs === undefined) this.#overloads.recovered(entry);
    this.#judiciary.lagged(entry, lagMs, nowMs);
    // Audits would take the edges that are short of CPU for free riders.
    const slotsShort =
      (!this.#overloads.wasFoundWidespread && (this.#seating.areSlotsShort || this.#hasFamine)) || undefined;
    const overloaded = this.#lag.isSevere(nowMs) || undefined;
    const pulse = { ...this.#log.pulse(heartbeat.sentAtMs, nowMs), slotsShort, overloaded };
    this.#tell(entry, { $case: "pulse", value: pulse });
    if (entry.role !== "edge") return;
    this.#playout.add(entry, heartbeat, pulse, this.#plan.settings.latencyMs);
    if (roundTripMs >= 0 && roundTripMs < Infinity) this.#seating.topology.rate(entry.contact.id, roundTripMs / 2);
    this.#seating.credit(entry, heartbeat, nowMs);
    const stake = this.#plan.poll?.heard(entry.contact.id, heartbeat.averages, nowMs);
    if (stake) this.#tell(entry, { $case: "stake", value: stake });
    this.#judiciary.heard(entry, heartbeat, nowMs);
  }

  #publishBans(nowMs: number): void {
    const expelled = this.#seating.isSelfOrganising ? this.#judiciary.sanctions.expelled : [];
    if (!this.#bulletin.review(this.#plan.settings, expelled, nowMs)) return;
    for (const entry of this.#roster) this.#tell(entry, { $case: "bans", value: this.#bulletin.bans });
  }

  #reprofiled({ entry, declaredBps, profiledBps, hasRisen, child }: Estimate): void {
    this.#seating.update(entry);
    if (!hasRisen) this.#seating.hurry();
    // Its children left it for being overloaded, and what it does have would go to waste while they stay away.
    if (hasRisen) this.#seating.topology.pardon(entry.contact.id);
    this.#actions.push({ type: "profiled", id: entry.contact.id, declaredBps, profiledBps, child });
  }

  #tell({ session, allowance }: Entry, body: RegistrarMessage["body"]): void {
    // Others can have it probed, and must not be able to make its answers a flood.
    if (body?.$case === "probe" || body?.$case === "report" || body?.$case === "signal") allowance.refund();
    this.#actions.push({ type: "tell", session, message: { body } });
  }
}
