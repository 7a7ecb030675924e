// Runs a FileScenario: the real transfer core, steered by the operator's own rule for angels.
import { sampleOf } from "../../common/base/random.ts";
import { parseBytes, parseDurationMs, parseRateBps } from "../../common/base/units.ts";
import { counted } from "../../common/base/wording.ts";
import { isWithinHours } from "../../common/model/hours.ts";
import type { TestedNat } from "../../common/model/reachability.ts";
import { goalOf, type Goal } from "../../operator/deadline/goal.ts";
import { steer, type Steering } from "../../operator/deadline/steer.ts";
import type { FileScenario } from "../scenario/file-schema.ts";
import { fileOutcomeOf, type FileEvent, type FileOutcome, type FilePoint } from "./file-outcome.ts";
import type { HostOptions, TransferHost } from "./host.ts";
import { RentedAngels } from "./rented-angels.ts";
import { TransferWorld } from "./world.ts";

/** About the pieces that a page of a real manifest describes. */
const PAGE_PIECES = 64;

export class FileSimulation {
  readonly world: TransferWorld;
  readonly #scenario: FileScenario;
  readonly #goal: Goal;
  readonly #startMs: number;
  readonly #angels: RentedAngels;
  readonly #edges: HostOptions[] = [];
  readonly #groups = new Map<TransferHost, string | undefined>();
  /** The upload that each edge declares and live streams do not take. It may be negative. */
  readonly #spareBps = new Map<TransferHost, number>();
  readonly #timeline: FilePoint[] = [];
  readonly #events: FileEvent[] = [];
  #steering: Steering | undefined;

  constructor(scenario: FileScenario) {
    const { seed, size, origin, distribution, network, edges, faults, podStartup } = scenario;
    this.#scenario = scenario;
    this.#startMs = Date.parse(scenario.start);
    this.#goal = goalOf(distribution, { upload: edges[0]?.upload ?? 0 });
    const { deadlineMs } = this.#goal;
    this.world = new TransferWorld({
      seed,
      bytes: parseBytes(size),
      sourceUploadBps: parseRateBps(distribution.source.upload),
      delayMs: parseDurationMs(network.delay),
      ...(origin.rate !== undefined && { originBps: parseRateBps(origin.rate), pagePieces: PAGE_PIECES }),
      settings: {
        isTogether: distribution.release === "Together",
        releasesAtDeadline: distribution.atDeadline === "Release",
        // The world's clock begins at 0, and a deadline of 0 would be none.
        deadlineMs: deadlineMs === undefined ? 0 : Math.max(1, deadlineMs - this.#startMs),
      },
    });
    this.#angels = new RentedAngels(this.world, this.#goal.angels.uploadBps, parseDurationMs(podStartup));
    for (const [index, group] of edges.entries()) this.#addGroup(group, index);
    this.world.configure({ expected: { names: this.#edges.map((_, index) => `edge-${index}`) } });
    for (const fault of faults) this.world.clock.at(parseDurationMs(fault.at), () => this.#strike(fault));
  }

  /** The seconds that the run should take in all, as far as can be told now. */
  get seconds(): number {
    const expectedMs = (this.#steering?.outlook.expectedFinishMs ?? Infinity) - this.#startMs;
    const ms = Math.min(expectedMs, parseDurationMs(this.#scenario.duration));
    return Math.max(this.#timeline.length, Math.ceil(ms / 1000));
  }

  get isOver(): boolean {
    const isLate = this.world.clock.nowMs >= parseDurationMs(this.#scenario.duration);
    return isLate || this.#steering?.outlook.verdict === "Complete";
  }

  /** Runs one second, and returns the number of seconds that have been run. */
  step(): number {
    const { world } = this;
    for (const edge of world.edges) edge.isPaused = this.#isPaused;
    world.clock.run(1000);
    if (world.source.driver) this.#steer();
    const sum = (hosts: readonly TransferHost[]): number => hosts.reduce((all, { sentBytes }) => all + sentBytes, 0);
    const heldBytes = world.edges.reduce((all, { driver }) => all + (driver?.status.heldBytes ?? 0), 0);
    return this.#timeline.push({
      progress: (100 * heldBytes) / (this.#edges.length * world.version.bytes),
      angels: this.#angels.count,
      sentBytes: { source: world.source.sentBytes, angels: sum(world.angels), edges: sum(world.edges) },
    });
  }

  run(): FileOutcome {
    while (!this.isOver) this.step();
    return this.outcome();
  }

  outcome(): FileOutcome {
    const record = { edges: this.#edges, timeline: this.#timeline, events: this.#events };
    return fileOutcomeOf(this.#scenario, this.#goal, this.world, record);
  }

  get #isPaused(): boolean {
    const { hours } = this.#goal;
    return hours !== undefined && !isWithinHours([hours], this.#startMs + this.world.clock.nowMs);
  }

  #steer(): void {
    const { world } = this;
    const seen = {
      report: world.report(),
      expectedBytes: this.#scenario.origin.statesSize ? world.version.bytes : undefined,
      nowMs: this.#startMs + world.clock.nowMs,
      angels: this.#angels.count,
    };
    const before = this.#steering;
    const { angels, angelBps, reason, outlook } = (this.#steering = steer(this.#goal, seen, before?.memory));
    this.#angels.set(angels, angelBps);
    const isNews = outlook.verdict !== before?.outlook.verdict || outlook.binds !== before.outlook.binds;
    if (isNews && outlook.verdict !== "NoDeadline") this.#note(outlook.verdict, outlook.message);
    if (reason) this.#note("Scaled", reason);
  }

  #note(kind: FileEvent["kind"], message: string): void {
    this.#events.push({ second: Math.round(this.world.clock.nowMs / 1000), kind, message });
  }

  #addGroup(group: FileScenario["edges"][number], index: number): void {
    const { world } = this;
    const bpsOf = (rate: string | number | undefined): number | undefined =>
      rate === undefined ? undefined : parseRateBps(rate);
    const [least, most] = [parseRateBps(group.upload), parseRateBps(group.uploadUpTo ?? group.upload)];
    const downloads = [group.download, this.#scenario.distribution.edge.download].flatMap((one) => bpsOf(one) ?? []);
    const heldPieces = Math.floor((world.version.pieces * group.holds) / 100);
    for (let place = 0; place < group.count; place++) {
      const site = `site-${index}-${Math.floor(place / group.siteSize)}`;
      const options: HostOptions = {
        uploadBps: least + (most - least) * world.random(),
        downloadBps: downloads.length > 0 ? Math.min(...downloads) : undefined,
        uplinkBps: bpsOf(group.link),
        downlinkBps: bpsOf(group.downlink),
        ...(group.nat
          ? { nat: group.nat.toLowerCase() as TestedNat, lan: site }
          : group.siteSize > 1 && { zone: site }),
        holds: heldPieces > 0 ? (piece) => piece < heldPieces : undefined,
      };
      this.#edges.push(options);
      world.clock.at(parseDurationMs(group.joinAt), () => {
        const edge = world.addEdge(options);
        edge.isPaused = this.#isPaused;
        this.#groups.set(edge, group.name);
        this.#spareBps.set(edge, options.uploadBps);
      });
    }
  }

  #strike(fault: FileScenario["faults"][number]): void {
    const { world } = this;
    const { kind, role, group, count = Infinity } = fault;
    const all = { edge: world.edges, angel: this.#angels.hosts, source: [world.source] }[role];
    const running = all.filter((host) => host.driver && (!group || this.#groups.get(host) === group));
    const struck = count < running.length ? sampleOf(running, count, world.random) : running;
    const lasts = fault.for ?? (role === "edge" ? undefined : this.#scenario.podStartup);
    for (const host of struck) {
      const undo = kind === "Crash" ? this.#crash(host) : this.#stream(host, parseRateBps(fault.upload ?? 0));
      if (lasts !== undefined) world.clock.after(parseDurationMs(lasts), undo);
    }
    this.#note("Fault", `${kind}: ${counted(struck.length, role)}.`);
  }

  /** Each fault returns what ends it. */
  #crash(host: TransferHost): () => void {
    host.kill();
    if (host.role === "source") this.world.killRegistrar();
    return () => {
      if (host.role === "source") this.world.startRegistrar();
      if (host.role !== "angel" || this.#angels.hosts.includes(host)) host.start();
    };
  }

  #stream(edge: TransferHost, bps: number): () => void {
    const change = (byBps: number): void => {
      const spareBps = (this.#spareBps.get(edge) ?? 0) + byBps;
      this.#spareBps.set(edge, spareBps);
      edge.uploadBps = Math.max(0, spareBps);
    };
    change(-bps);
    return () => change(bps);
  }
}
