import type { Signal } from "../../../proto/generated/halocast/v1/nat.ts";
import type { Input, Report, Settings, Shape } from "../../../proto/generated/halocast/v1/report.ts";
import type {
  Heartbeat,
  Join,
  PeerMessage,
  Pulse,
  RegistrarMessage,
} from "../../../proto/generated/halocast/v1/session.ts";
import { wireBytes, type SignedBlock } from "../block.ts";
import { isOutside } from "../credential.ts";
import { seededRandom } from "../random.ts";
import { isRented } from "../role.ts";
import type { RegistrarAction } from "./actions.ts";
import { Admission, barOn, type Origin } from "./admission.ts";
import { Blacklist } from "./blacklist.ts";
import { Bulletin } from "./bulletin.ts";
import { Cards } from "./cards.ts";
import { takeCensus } from "./census.ts";
import { Directory } from "./directory.ts";
import { Hearings } from "./hearings.ts";
import { Introductions } from "./introductions.ts";
import { Judiciary } from "./judiciary.ts";
import { Listings } from "./listings.ts";
import { LogPosition } from "./log-position.ts";
import { reportOn } from "./members-report.ts";
import { Outsiders, type Vouch } from "./outsiders.ts";
import { Plan } from "./plan.ts";
import type { Estimate } from "./profiler.ts";
import { Roster, type Entry } from "./roster.ts";
import { Seating, type Tell } from "./seating.ts";
import { Succession } from "./succession.ts";
import { TrafficWindow } from "./traffic-window.ts";

/** How often the shell calls `advance` when nothing happens. */
export const REGISTRAR_TICK_MS = 250;
const REVIEW_MS = 1000;
const HEARTBEAT_TIMEOUT_MS = 5000;
/** From an edge, beside its answers. An honest one holds itself to under half of this. */
const MESSAGES = { burst: 4000, perSecond: 1000 };

/** As many as there can be stripes. */
const MAX_WANTS = 64;

/** What a registrar is given for its life. */
export interface Charter {
  readonly epoch: number;
  /** The key of the epoch's blocks, and what signs cards with it. */
  readonly publicKey: string;
  readonly vouch: Vouch;
  /** Random bytes that nobody else has. */
  readonly secret: Uint8Array;
  /** That of the source's authority. */
  readonly generation: number;
}

/**
 * Places a channel's peers and watches over them. All of its state is soft: it lasts for one epoch, and the peers'
 * joins rebuild it. The shell reports events, then calls `advance` for the actions. Times are the source's.
 */
export class Registrar {
  readonly #charter: Charter;
  readonly #startedAtMs: number;
  readonly #roster = new Roster();
  readonly #succession = new Succession();
  readonly #log = new LogPosition();
  readonly #traffic: TrafficWindow;
  readonly #plan: Plan;
  readonly #seating: Seating;
  readonly #blacklist = new Blacklist();
  readonly #admission = new Admission(this.#roster, this.#blacklist);
  readonly #bulletin: Bulletin;
  readonly #outsiders: Outsiders;
  readonly #introductions: Introductions;
  readonly #listings: Listings;
  readonly #judiciary: Judiciary;
  /** The sessions that have not joined. */
  readonly #opened = new Map<number, Origin>();
  #actions: RegistrarAction[] = [];
  #tickAtMs: number;
  #reviewAtMs = 0;
  #layout = "";

  constructor(charter: Charter, settings: Settings, nowMs: number) {
    this.#charter = charter;
    this.#startedAtMs = this.#tickAtMs = nowMs;
    this.#traffic = new TrafficWindow(nowMs);
    this.#plan = new Plan(settings);
    const tell: Tell = (entry, body) => this.#tell(entry, body);
    const directory = new Directory(this.#roster, this.#plan);
    const random = seededRandom(charter.secret.reduce((seed, byte) => (seed << 8) ^ byte, 0));
    const cards = new Cards(directory, this.#plan, charter.vouch);
    this.#introductions = new Introductions(cards, tell, random);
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
    this.#listings = new Listings(charter.epoch, nowMs);
    this.#judiciary = new Judiciary({
      roster: this.#roster,
      plan: this.#plan,
      seating: this.#seating,
      blacklist: this.#blacklist,
      secret: charter.secret,
      tell,
      found: (finding) => this.#actions.push(finding),
      reprofiled: (estimate) => this.#reprofiled(estimate),
      drop: (entry, reason) => this.#drop(entry, reason),
    });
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

  configure(settings: Settings, nowMs: number): void {
    if (JSON.stringify(settings) === JSON.stringify(this.#plan.settings)) return;
    this.#plan.configure(settings, takeCensus(this.#roster, settings, this.#seating.shape()));
    this.#publishBans(nowMs);
    for (const entry of [...this.#roster]) {
      const bar = barOn(entry.credential, settings);
      if (bar) this.#drop(entry, bar);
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
    this.#opened.set(session, origin);
  }

  published(block: SignedBlock, nowMs: number): void {
    this.#log.add(block);
    this.#plan.meter.add(wireBytes(block), nowMs);
  }

  hear(session: number, { body }: PeerMessage, nowMs: number): void {
    const entry = this.#roster.bySession(session);
    if (!entry) {
      const origin = this.#opened.get(session);
      if (!origin || !this.#opened.delete(session)) return;
      const problem =
        body?.$case === "join" ? this.#join(session, origin, body.value, nowMs) : "a session begins with a join";
      if (problem) this.#actions.push({ type: "drop", session, id: origin.credential.id, reason: problem });
      return;
    }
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
        return this.#seating.topology.want?.(entry.contact.id, body.value.stripes.slice(0, MAX_WANTS));
      case "signal":
        return this.#pass(entry, body.value);
      case "leave":
        if (!this.#isMissed(entry)) return this.#release(entry);
        entry.standing = "awaiting";
        return this.#succession.wait(entry, nowMs);
      case "join":
        return this.#drop(entry, "it joined twice in one session");
      default:
        return judiciary.hear(entry, body, nowMs);
    }
  }

  sessionClosed(session: number): void {
    const entry = this.#roster.bySession(session);
    this.#opened.delete(session);
    if (entry) this.#remove(entry);
  }

  advance(nowMs: number): RegistrarAction[] {
    if (nowMs >= this.#tickAtMs) this.#tick(nowMs);
    this.#seating.flush(nowMs);
    const actions = this.#actions;
    this.#actions = [];
    return actions;
  }

  report(input: Input, nowMs: number): Report {
    return {
      ...reportOn(this.#roster, this.#judiciary, nowMs),
      epoch: this.#charter.epoch,
      ageMs: nowMs - this.#startedAtMs,
      input,
      bitrateBps: this.#plan.bitrateBps,
      blocksPerSecond: this.#plan.blocksPerSecond,
      shape: this.#seating.shape(),
      timing: this.#plan.timing,
      traffic: this.#traffic.recent(nowMs),
      totals: this.#traffic.totals,
      blacklistedEdges: this.#blacklist.size,
      generation: this.#bulletin.bans.generation,
      outsiders: this.outsiders,
    };
  }

  #tick(nowMs: number): void {
    const lateMs = nowMs - this.#tickAtMs;
    this.#tickAtMs = nowMs + REGISTRAR_TICK_MS / 2;
    if (lateMs > 2 * REGISTRAR_TICK_MS) return this.#excuse(lateMs, nowMs);
    for (const entry of this.#succession.overdue(nowMs)) this.#release(entry);
    this.#judiciary.advance(nowMs);
    if (nowMs >= this.#reviewAtMs) this.#review(nowMs);
    this.#seating.topology.improve(nowMs);
  }

  /** A pause of the registrar's own is nobody's silence. */
  #excuse(pauseMs: number, nowMs: number): void {
    for (const entry of this.#roster) entry.heardAtMs = Math.min(nowMs, entry.heardAtMs + pauseMs);
    this.#judiciary.probes.postpone(pauseMs);
  }

  #review(nowMs: number): void {
    this.#reviewAtMs = nowMs + REVIEW_MS;
    const silent = [...this.#roster].filter(({ heardAtMs }) => nowMs - heardAtMs > HEARTBEAT_TIMEOUT_MS);
    for (const entry of silent) this.#judiciary.dropSilent(entry, "its heartbeats stopped", nowMs);
    this.#blacklist.advance(nowMs);
    this.#publishBans(nowMs);
    const shape = this.#seating.shape();
    this.#noteLayout(shape);
    if (this.#plan.review(takeCensus(this.#roster, this.#plan.settings, shape), nowMs)) this.#seating.applyPlan();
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
    this.#tell(entry, { $case: "pulse", value: this.#pulse(heartbeat.sentAtMs, nowMs) });
    if (entry.role !== "edge") return;
    if (roundTripMs >= 0 && roundTripMs < Infinity) this.#seating.topology.rate(entry.contact.id, roundTripMs / 2);
    this.#seating.credit(entry, heartbeat, nowMs);
    this.#judiciary.heard(entry, heartbeat, nowMs);
  }

  #publishBans(nowMs: number): void {
    if (!this.#bulletin.review(this.#plan.settings, nowMs)) return;
    for (const entry of this.#roster) this.#tell(entry, { $case: "bans", value: this.#bulletin.bans });
  }

  /** For peers that have no relay, or whose relay has failed them. It goes only between a parent and its child. */
  #pass(from: Entry, signal: Signal): void {
    const to = this.#roster.byId(signal.to);
    const { links } = this.#seating;
    if (to && (links.childrenOf(to).has(from) || links.childrenOf(from).has(to)))
      this.#tell(to, { $case: "signal", value: { ...signal, from: from.contact.id } });
  }

  /** Returns why it is refused, if it is. */
  #join(session: number, origin: Origin, join: Join, nowMs: number): string | undefined {
    const entry = this.#admission.vet(session, origin, join, this.#plan.settings, nowMs);
    if (typeof entry === "string") {
      // It may be the same edge, back after a loss of power. Its old self then does not answer.
      const rival = this.#admission.rivalOf(origin.credential);
      if (rival?.role === "edge") this.#judiciary.probes.ask(rival, rival, { cause: "suspicion" }, nowMs);
      return entry;
    }
    this.#drop(this.#roster.byId(entry.contact.id), "a peer of the same name has joined");
    this.#roster.add(entry);
    for (const position of this.#listings.heeded(entry, join.listed, nowMs))
      this.#actions.push({ type: "listed", position });
    const { sequence: start, timestampMs: startTimestampMs } = this.#seating.start(nowMs);
    this.#tell(entry, {
      $case: "welcome",
      value: {
        epoch: this.#charter.epoch,
        publicKey: this.#charter.publicKey,
        sealKey: this.#judiciary.sealKeyOf(entry),
        start,
        startTimestampMs,
        pulse: this.#pulse(join.sentAtMs, nowMs),
      },
    });
    this.#tell(entry, { $case: "bans", value: this.#bulletin.bans });
    if (isOutside(entry.credential)) this.#outsiders.joined(entry, join.whereabouts);
    this.#judiciary.joined(entry, nowMs);
    this.#seating.admit(entry, nowMs);
    const relieved = this.#succession.relievedBy(entry.role);
    if (relieved) this.#release(relieved);
    return undefined;
  }

  /** Whether the swarm would be the worse for this peer's going now. An edge's viewers and its load go with it. */
  #isMissed(entry: Entry): boolean {
    if (entry.role === "store") return entry === this.#roster.store;
    const isBusy = (entry.heartbeat?.children ?? 0) > 0;
    const isDraining = this.#plan.settings.draining.includes(entry.contact.id);
    return isRented(entry.role) && isBusy && entry.standing !== "released" && !isDraining;
  }

  #release(entry: Entry): void {
    entry.standing = "released";
    this.#succession.forget(entry);
    this.#seating.update(entry);
    this.#tell(entry, { $case: "release", value: {} });
  }

  #drop(entry: Entry | undefined, reason: string): void {
    if (!entry || entry.role === "source") return;
    this.#actions.push({ type: "drop", session: entry.session, id: entry.contact.id, reason });
    this.#remove(entry);
  }

  #remove(entry: Entry): void {
    if (entry.role === "source") return;
    this.#roster.delete(entry);
    this.#succession.forget(entry);
    this.#judiciary.left(entry);
    this.#outsiders.left(entry);
    this.#seating.remove(entry);
  }

  #reprofiled({ entry, declaredBps, profiledBps, hasRisen, child }: Estimate): void {
    this.#seating.update(entry);
    if (!hasRisen) this.#seating.hurry();
    // Its children left it for being overloaded, and what it does have would go to waste while they stay away.
    if (hasRisen) this.#seating.topology.pardon(entry.contact.id);
    this.#actions.push({ type: "profiled", id: entry.contact.id, declaredBps, profiledBps, child });
  }

  #pulse(sentAtMs: number, nowMs: number): Pulse {
    return { sentAtMs, sourceTimeMs: nowMs, head: this.#log.head };
  }

  #tell({ session, allowance }: Entry, body: RegistrarMessage["body"]): void {
    // Others can have it probed, and must not be able to make its answers a flood.
    if (body?.$case === "probe" || body?.$case === "report" || body?.$case === "signal") allowance.refund();
    this.#actions.push({ type: "tell", session, message: { body } });
  }
}
