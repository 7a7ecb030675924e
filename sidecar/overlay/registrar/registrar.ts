import type { Input, Report, Settings, Shape } from "../../../proto/generated/halocast/v1/report.ts";
import type {
  Heartbeat,
  Join,
  PeerMessage,
  Pulse,
  RegistrarMessage,
  SegmentPosition,
  Welcome,
} from "../../../proto/generated/halocast/v1/session.ts";
import { wireBytes, type SignedBlock } from "../block.ts";
import { isRented } from "../role.ts";
import { takeCensus } from "./census.ts";
import { Inquests } from "./inquests.ts";
import { LogPosition } from "./log-position.ts";
import { Plan } from "./plan.ts";
import { Profiler, type Estimate } from "./profiler.ts";
import { Roster, type Entry } from "./roster.ts";
import { Sanctions, type Finding } from "./sanctions.ts";
import { Seating, type Tell } from "./seating.ts";
import { Succession } from "./succession.ts";
import { TrafficWindow } from "./traffic-window.ts";

/** How often the shell calls `advance` when nothing happens. */
export const REGISTRAR_TICK_MS = 250;
const REVIEW_MS = 1000;
const HEARTBEAT_TIMEOUT_MS = 5000;
/** More playlists than any channel has. */
const MAX_LISTED = 64;

export type RegistrarAction =
  | { type: "tell"; session: number; message: RegistrarMessage }
  | Finding
  /** Ends a session. */
  | { type: "drop"; session: number; id: string | undefined; reason: string }
  /** An edge's uplink was found to carry only this; or, with nothing, all that it declares after all. */
  | { type: "profiled"; id: string; declaredBps: number; profiledBps: number | undefined; child?: string }
  /** The topology, or the dimension of its cube, is new. */
  | { type: "laidOut"; topology: string; dimension: number | undefined; vertices: number | undefined; edges: number }
  /** An edge has listed the HLS segments of an earlier epoch up to here. */
  | { type: "listed"; position: SegmentPosition };

/**
 * Places a channel's peers and watches over them. All of its state is soft: it lasts for one epoch, and the peers'
 * joins rebuild it. The shell reports events, then calls `advance` for the actions. Times are the source's.
 */
export class Registrar {
  readonly #epoch: number;
  readonly #publicKey: string;
  readonly #startedAtMs: number;
  readonly #roster = new Roster();
  readonly #succession = new Succession();
  readonly #log = new LogPosition();
  readonly #traffic: TrafficWindow;
  readonly #plan: Plan;
  readonly #seating: Seating;
  readonly #profiler: Profiler;
  readonly #sanctions: Sanctions;
  readonly #inquests: Inquests;
  #actions: RegistrarAction[] = [];
  #tickAtMs: number;
  #reviewAtMs = 0;
  #layout = "";

  constructor({ epoch, publicKey }: Pick<Welcome, "epoch" | "publicKey">, settings: Settings, nowMs: number) {
    this.#epoch = epoch;
    this.#publicKey = publicKey;
    this.#startedAtMs = this.#tickAtMs = nowMs;
    this.#traffic = new TrafficWindow(nowMs);
    this.#plan = new Plan(settings);
    const tell: Tell = (entry, body) => this.#tell(entry, body);
    this.#seating = new Seating(this.#roster, this.#plan, this.#log, tell);
    this.#profiler = new Profiler(this.#roster, this.#plan, tell, (estimate) => this.#reprofiled(estimate));
    const parts = { roster: this.#roster, profiler: this.#profiler };
    this.#sanctions = new Sanctions({ ...parts, seating: this.#seating, found: (found) => this.#actions.push(found) });
    this.#inquests = new Inquests({ ...parts, sanctions: this.#sanctions, tell });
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

  configure(settings: Settings, nowMs: number): void {
    if (JSON.stringify(settings) === JSON.stringify(this.#plan.settings)) return;
    this.#plan.configure(settings, takeCensus(this.#roster, settings, this.#seating.shape()));
    this.#seating.applyPlan();
    this.#seating.topology.improve(nowMs);
  }

  published(block: SignedBlock, nowMs: number): void {
    this.#log.add(block);
    this.#plan.meter.add(wireBytes(block), nowMs);
  }

  hear(session: number, { body }: PeerMessage, nowMs: number): void {
    const entry = this.#roster.bySession(session);
    if (!entry) {
      if (body?.$case === "join") return this.#join(session, body.value, nowMs);
      return void this.#actions.push({ type: "drop", session, id: undefined, reason: "a session begins with a join" });
    }
    entry.heardAtMs = nowMs;
    switch (body?.$case) {
      case "heartbeat":
        return this.#heartbeat(entry, body.value, nowMs);
      case "car":
        return this.#profiler.arrived(entry, body.value, nowMs);
      case "complaint":
        return this.#inquests.complaint(entry, body.value, nowMs);
      case "echo":
        return this.#inquests.echo(entry, body.value, nowMs);
      case "report":
        return this.#inquests.report(body.value, nowMs);
      case "accusation":
        return this.#inquests.accusation(entry, body.value, nowMs);
      case "leave":
        if (!this.#isMissed(entry)) return this.#release(entry);
        entry.standing = "awaiting";
        return this.#succession.wait(entry, nowMs);
      case "join":
        return this.#drop(entry, "it joined twice in one session");
      case undefined:
        return;
    }
  }

  sessionClosed(session: number): void {
    const entry = this.#roster.bySession(session);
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
    const entries = [...this.#roster].filter((entry) => entry.standing === "member");
    return {
      epoch: this.#epoch,
      ageMs: nowMs - this.#startedAtMs,
      input,
      bitrateBps: this.#plan.bitrateBps,
      blocksPerSecond: this.#plan.blocksPerSecond,
      edges: entries.filter(({ role }) => role === "edge").length,
      pods: entries
        .filter(({ role }) => role !== "edge")
        .map(({ contact, role, heartbeat }) => ({ id: contact.id, role, children: heartbeat?.children ?? 0 })),
      shape: this.#seating.shape(),
      timing: this.#plan.timing,
      traffic: this.#traffic.recent(nowMs),
      totals: this.#traffic.totals,
      overstatedEdges: entries.filter((entry) => this.#profiler.isOverstated(entry)).length,
      expelledEdges: this.#sanctions.expelledEdges,
      bucketProblem: this.#roster.store?.heartbeat?.bucketProblem ?? "",
    };
  }

  #tick(nowMs: number): void {
    const lateMs = nowMs - this.#tickAtMs;
    this.#tickAtMs = nowMs + REGISTRAR_TICK_MS / 2;
    if (lateMs > 2 * REGISTRAR_TICK_MS) return this.#excuse(lateMs, nowMs);
    for (const entry of this.#succession.overdue(nowMs)) this.#release(entry);
    this.#sanctions.advance(nowMs);
    for (const entry of this.#inquests.advance(nowMs)) this.#dropSilent(entry, "it did not answer a probe", nowMs);
    if (nowMs >= this.#reviewAtMs) this.#review(nowMs);
    this.#seating.topology.improve(nowMs);
  }

  /** A pause of the registrar's own is nobody's silence. */
  #excuse(pauseMs: number, nowMs: number): void {
    for (const entry of this.#roster) entry.heardAtMs = Math.min(nowMs, entry.heardAtMs + pauseMs);
    this.#inquests.postpone(pauseMs);
  }

  #review(nowMs: number): void {
    this.#reviewAtMs = nowMs + REVIEW_MS;
    const silent = [...this.#roster].filter(({ heardAtMs }) => nowMs - heardAtMs > HEARTBEAT_TIMEOUT_MS);
    for (const entry of silent) this.#dropSilent(entry, "its heartbeats stopped", nowMs);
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
    entry.heartbeat = heartbeat;
    if (heartbeat.tally) this.#traffic.add(heartbeat.tally, nowMs);
    this.#tell(entry, { $case: "pulse", value: this.#pulse(heartbeat.sentAtMs, nowMs) });
    if (entry.role !== "edge") return;
    if (heartbeat.roundTripMs >= 0) this.#seating.topology.rate(entry.contact.id, heartbeat.roundTripMs / 2);
    this.#profiler.heard(entry, heartbeat, nowMs);
    this.#inquests.heard(entry, heartbeat, nowMs);
  }

  #dropSilent(entry: Entry, reason: string, nowMs: number): void {
    this.#profiler.silenced(entry, nowMs);
    // It may come straight back, and must not be relied on at once.
    this.#sanctions.expel(entry, "registrar", [], nowMs);
    this.#drop(entry, reason);
  }

  #join(session: number, join: Join, nowMs: number): void {
    const entry = this.#roster.vet(session, join, nowMs);
    if (typeof entry === "string")
      return void this.#actions.push({ type: "drop", session, id: undefined, reason: entry });
    this.#drop(this.#roster.byId(entry.contact.id), "a peer of the same name has joined");
    this.#roster.add(entry);
    for (const position of join.listed.slice(0, MAX_LISTED))
      if (position.epoch !== this.#epoch && position.track < MAX_LISTED)
        this.#actions.push({ type: "listed", position });
    const { sequence: start, timestampMs: startTimestampMs } = this.#seating.start(nowMs);
    this.#tell(entry, {
      $case: "welcome",
      value: {
        epoch: this.#epoch,
        publicKey: this.#publicKey,
        start,
        startTimestampMs,
        pulse: this.#pulse(join.sentAtMs, nowMs),
      },
    });
    this.#sanctions.joined(entry);
    this.#profiler.joined(entry, nowMs);
    this.#seating.admit(entry, nowMs);
    const relieved = this.#succession.relievedBy(entry.role);
    if (relieved) this.#release(relieved);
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
    this.#inquests.left(entry);
    this.#sanctions.left(entry);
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

  #tell({ session }: Entry, body: RegistrarMessage["body"]): void {
    this.#actions.push({ type: "tell", session, message: { body } });
  }
}
