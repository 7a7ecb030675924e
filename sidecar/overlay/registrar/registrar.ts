import type { Input, Report, Settings } from "../../../proto/generated/halocast/v1/report.ts";
import type {
  Complaint,
  Feed,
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
import { slotsFor } from "../slots.ts";
import { createTopology, type TopologyName } from "../topologies.ts";
import type { Route, Topology } from "../topology.ts";
import { LogPosition } from "./log-position.ts";
import { Plan } from "./plan.ts";
import { Probes } from "./probes.ts";
import { Roster, type Entry } from "./roster.ts";
import { nodeSiteOf, siteOf } from "./sites.ts";
import { Succession } from "./succession.ts";
import { TrafficWindow } from "./traffic-window.ts";

/** How often the shell calls `advance` when nothing happens. */
export const REGISTRAR_TICK_MS = 250;
const REVIEW_MS = 1000;
const HEARTBEAT_TIMEOUT_MS = 5000;

export type RegistrarAction =
  | { type: "tell"; session: number; message: RegistrarMessage }
  | { type: "expel"; session: number; id: string | undefined; reason: string }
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
  readonly #probes = new Probes();
  readonly #succession = new Succession();
  readonly #log = new LogPosition();
  readonly #traffic: TrafficWindow;
  readonly #plan: Plan;
  /** Each peer's routes, kept so that they can be pointed at a new store. */
  readonly #routes = new Map<Entry, Route[]>();
  #settings: Settings;
  #topology: Topology;
  #actions: RegistrarAction[] = [];
  #announcedStore: Entry | undefined;
  #tickAtMs = 0;
  #reviewAtMs = 0;

  constructor({ epoch, publicKey }: Pick<Welcome, "epoch" | "publicKey">, settings: Settings, nowMs: number) {
    this.#epoch = epoch;
    this.#publicKey = publicKey;
    this.#startedAtMs = nowMs;
    this.#settings = settings;
    this.#traffic = new TrafficWindow(nowMs);
    this.#plan = new Plan(settings);
    this.#topology = this.#newTopology();
  }

  /** The rate that blocks are sized for. */
  get meanBitrateBps(): number {
    return this.#plan.meter.meanBps ?? this.#settings.nominalBitrateBps;
  }

  configure(settings: Settings, nowMs: number): void {
    const before = this.#settings;
    if (JSON.stringify(settings) === JSON.stringify(before)) return;
    this.#settings = settings;
    this.#plan.configure(before, settings, this.#edgeHeartbeats());
    const reshaped = settings.topology !== before.topology || settings.stripes !== before.stripes;
    if (reshaped) this.#topology = this.#newTopology();
    this.#applyPlan();
    this.#topology.improve(nowMs);
  }

  published(block: SignedBlock, nowMs: number): void {
    this.#log.add(block);
    this.#plan.meter.add(wireBytes(block), nowMs);
  }

  hear(session: number, { body }: PeerMessage, nowMs: number): void {
    const entry = this.#roster.bySession(session);
    if (!entry) {
      if (body?.$case === "join") return this.#join(session, body.value, nowMs);
      return void this.#actions.push({ type: "expel", session, id: undefined, reason: "a session begins with a join" });
    }
    entry.heardAtMs = nowMs;
    switch (body?.$case) {
      case "heartbeat":
        entry.heartbeat = body.value;
        if (body.value.tally) this.#traffic.add(body.value.tally, nowMs);
        return this.#tell(entry, { $case: "pulse", value: this.#pulse(body.value.sentAtMs, nowMs) });
      case "complaint":
        return this.#complaint(entry, body.value, nowMs);
      case "echo": {
        const child = this.#probes.echoed(entry.contact.id, body.value);
        if (child) this.#separate(child, entry.contact.id, nowMs);
        return;
      }
      case "leave":
        if (!this.#isMissed(entry)) return this.#release(entry);
        entry.standing = "awaiting";
        return this.#succession.wait(entry, nowMs);
      case "join":
        return this.#expel(entry, "it joined twice in one session");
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
    for (const [id, routes] of this.#topology.takeChanges()) {
      const entry = this.#roster.byId(id);
      if (entry) this.#assign(entry, routes, nowMs);
    }
    if (this.#roster.store !== this.#announcedStore) this.#announceStore(nowMs);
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
      shape: this.#topology.shape(),
      timing: this.#plan.timing,
      traffic: this.#traffic.total(nowMs),
    };
  }

  #tick(nowMs: number): void {
    // After a pause of its own, the registrar reads its sockets before it judges anyone silent.
    const paused = nowMs - this.#tickAtMs > 2 * REGISTRAR_TICK_MS;
    this.#tickAtMs = nowMs + REGISTRAR_TICK_MS / 2;
    if (paused) return;
    for (const entry of this.#succession.overdue(nowMs)) this.#release(entry);
    for (const id of this.#probes.takeSilent(nowMs)) this.#expel(this.#roster.byId(id), "it did not answer a probe");
    if (nowMs >= this.#reviewAtMs) {
      this.#reviewAtMs = nowMs + REVIEW_MS;
      const silent = [...this.#roster].filter(({ heardAtMs }) => nowMs - heardAtMs > HEARTBEAT_TIMEOUT_MS);
      for (const entry of silent) this.#expel(entry, "its heartbeats stopped");
      if (this.#plan.review(this.#settings.latencyMs, this.#edgeHeartbeats(), nowMs)) this.#applyPlan();
    }
    this.#topology.improve(nowMs);
  }

  #join(session: number, join: Join, nowMs: number): void {
    const entry = this.#roster.vet(session, join, nowMs);
    if (typeof entry === "string")
      return void this.#actions.push({ type: "expel", session, id: undefined, reason: entry });
    this.#expel(this.#roster.byId(entry.contact.id), "a peer of the same name has joined");
    this.#roster.add(entry);
    if (join.listed && join.listed.epoch !== this.#epoch) this.#actions.push({ type: "listed", position: join.listed });
    const start = this.#log.start(this.#settings.latencyMs, nowMs);
    this.#tell(entry, {
      $case: "welcome",
      value: { epoch: this.#epoch, publicKey: this.#publicKey, start, pulse: this.#pulse(join.sentAtMs, nowMs) },
    });
    this.#tellTerms(entry);
    this.#place(entry);
    this.#assignStore(entry, nowMs);
    const relieved = this.#succession.relievedBy(entry.role);
    if (relieved) this.#release(relieved);
  }

  /** Whether the swarm would be the worse for this peer's going now. An edge's viewers and its load go with it. */
  #isMissed(entry: Entry): boolean {
    if (entry.role === "store") return entry === this.#roster.store;
    const isBusy = (entry.heartbeat?.children ?? 0) > 0;
    return isRented(entry.role) && isBusy && entry.standing !== "released" && !this.#isDraining(entry);
  }

  #isDraining({ contact }: Entry): boolean {
    return this.#settings.draining.includes(contact.id);
  }

  #release(entry: Entry): void {
    entry.standing = "released";
    this.#succession.forget(entry);
    this.#place(entry);
    this.#tell(entry, { $case: "release", value: {} });
  }

  #complaint(child: Entry, complaint: Complaint, nowMs: number): void {
    const parent = this.#roster.byId(complaint.parent);
    if (!parent) return;
    const probe = this.#probes.open(child.contact.id, complaint, nowMs);
    if (probe) this.#tell(parent, { $case: "probe", value: probe });
    const broke = complaint.overdueSequence === undefined;
    if (broke) this.#separate(child.contact.id, complaint.parent, nowMs);
  }

  #separate(child: string, parent: string, nowMs: number): void {
    const untilMs = this.#roster.byId(child)?.separations.add(parent, nowMs);
    if (untilMs !== undefined) this.#topology.separate(child, parent, untilMs);
  }

  #expel(entry: Entry | undefined, reason: string): void {
    if (!entry || entry.role === "source") return;
    this.#actions.push({ type: "expel", session: entry.session, id: entry.contact.id, reason });
    this.#remove(entry);
  }

  #remove(entry: Entry): void {
    if (entry.role === "source") return;
    this.#roster.delete(entry);
    this.#routes.delete(entry);
    this.#succession.forget(entry);
    this.#probes.forget(entry.contact.id);
    this.#topology.remove(entry.contact.id);
  }

  #place(entry: Entry): void {
    const { contact, role, standing } = entry;
    if (role === "store") return;
    const isGoing = standing === "released" || this.#isDraining(entry);
    if (role !== "source" && isGoing) return this.#topology.remove(contact.id);
    const { zone, uploadBps } = siteOf(entry, this.#settings);
    if (zone !== (entry.placedZone ?? zone)) this.#topology.remove(contact.id);
    entry.placedZone = zone;
    const slots = slotsFor(uploadBps, this.#plan.bitrateBps, this.#settings.stripes);
    this.#topology.put({ id: contact.id, role, zone, slots });
  }

  #applyPlan(): void {
    this.#topology.limitHops(this.#plan.timing.maxHops);
    for (const entry of this.#roster) {
      this.#tellTerms(entry);
      this.#place(entry);
    }
  }

  #newTopology(): Topology {
    const topology = createTopology(this.#settings.topology as TopologyName, this.#settings.stripes);
    topology.limitHops(this.#plan.timing.maxHops);
    return topology;
  }

  #announceStore(nowMs: number): void {
    this.#announcedStore = this.#roster.store;
    for (const entry of this.#roster) this.#tellTerms(entry);
    for (const [entry, routes] of this.#routes) this.#assign(entry, routes, nowMs);
  }

  #assignStore(entry: Entry, nowMs: number): void {
    const routes = [{ parent: this.#roster.source?.contact.id, stripes: 1, stripe: 0, urgent: true }];
    if (entry.role === "store") this.#assign(entry, routes, nowMs);
  }

  #assign(entry: Entry, routes: Route[], nowMs: number): void {
    this.#routes.set(entry, routes);
    const feeds: Feed[] = routes.flatMap(({ parent: id, ...route }) => {
      const parent = id === undefined ? this.#roster.store : this.#roster.byId(id);
      return parent ? [{ ...route, parent: parent.contact }] : [];
    });
    const assigned = JSON.stringify(feeds);
    if (assigned === entry.assigned) return;
    entry.assigned = assigned;
    this.#tell(entry, {
      $case: "assignment",
      value: { feeds, start: this.#log.start(this.#settings.latencyMs, nowMs) },
    });
  }

  #tellTerms(entry: Entry): void {
    const lastResorts = [this.#roster.store, this.#roster.source].flatMap((resort) => (resort ? [resort.contact] : []));
    const { latencyMs } = this.#settings;
    const { uploadBps } = siteOf(entry, this.#settings);
    const site = nodeSiteOf(entry, this.#settings);
    this.#tell(entry, {
      $case: "terms",
      value: { latencyMs, uploadBps, bitrateBps: this.#plan.bitrateBps, lastResorts, site },
    });
  }

  #edgeHeartbeats(): Heartbeat[] {
    return [...this.#roster].flatMap(({ role, heartbeat }) => (role === "edge" && heartbeat ? [heartbeat] : []));
  }

  #pulse(sentAtMs: number, nowMs: number): Pulse {
    return { sentAtMs, sourceTimeMs: nowMs, head: this.#log.head };
  }

  #tell({ session }: Entry, body: RegistrarMessage["body"]): void {
    this.#actions.push({ type: "tell", session, message: { body } });
  }
}
