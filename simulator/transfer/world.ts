import type {
  TransferHeartbeat,
  TransferPlan,
  TransferReport,
  TransferSettings,
} from "../../proto/generated/halocast/v1/transfer.ts";
import { seededRandom, type Random } from "../../common/base/random.ts";
import type { PeerRecord } from "../../common/model/peer-record.ts";
import type { TransferRole } from "../../sidecar/core/transfer/peer/context.ts";
import type { Inlet, Outlet } from "../../sidecar/drivers/transfer-ports.ts";
import { TransferRegistrarDriver } from "../../sidecar/drivers/transfer-registrar-driver.ts";
import { VirtualClock } from "../world/clock.ts";
import { Link } from "../world/link.ts";
import { CLOUD, Network } from "../world/network.ts";
import { TransferHost, type HostOptions, type Surroundings } from "./host.ts";
import { RELEASE_PROOF, SimulatedStore, Version } from "./store.ts";
import { openStream, virtualAlarm, type Process } from "./stream.ts";

export interface WorldOptions {
  readonly seed: number;
  readonly bytes: number;
  readonly sourceUploadBps: number;
  /** 64 KiB, unless given. */
  readonly pieceBytes?: number | undefined;
  /** The pieces that one page describes: 1,024, unless given. */
  readonly pagePieces?: number | undefined;
  /** The rate at which the source reads the origin. Unless it is given, the source begins with everything. */
  readonly originBps?: number | undefined;
  /** The mean one-way delay between two sites: 10 ms, unless given. */
  readonly delayMs?: number | undefined;
  readonly settings?: Partial<TransferSettings> | undefined;
}

/** A transfer on the virtual clock and links, with the real drivers. It begins with the registrar and the source. */
export class TransferWorld implements Surroundings {
  readonly clock = new VirtualClock();
  readonly network: Network;
  readonly random: Random;
  readonly version: Version;
  readonly hosts = new Map<string, TransferHost>();
  readonly source: TransferHost;
  /** Every edge and angel that was ever added, also those that have been killed. */
  readonly edges: TransferHost[] = [];
  readonly angels: TransferHost[] = [];
  #settings: TransferSettings;
  #registrar: { driver: TransferRegistrarDriver; process: Process } | undefined;

  constructor(options: WorldOptions) {
    this.random = seededRandom(options.seed);
    this.network = new Network(options.delayMs ?? 10);
    this.version = new Version(options.bytes, options.pieceBytes ?? 65_536, options.pagePieces ?? 1024);
    const defaults = {
      isTogether: false,
      deadlineMs: 0,
      releasesAtDeadline: false,
      expected: undefined,
      isReleased: false,
    };
    this.#settings = { ...defaults, ...options.settings };
    this.startRegistrar();
    this.source = this.#add("source", "source", { uploadBps: options.sourceUploadBps });
    this.#readOrigin(options.originBps ?? Infinity);
  }

  /** Whether every edge that is running has all the pieces. */
  get isFinished(): boolean {
    return this.edges.every(({ driver, store }) => !driver || store.isComplete);
  }

  addEdge(options: HostOptions): TransferHost {
    const edge = this.#add(`edge-${this.edges.length}`, "edge", options);
    this.edges.push(edge);
    return edge;
  }

  addAngel(uploadBps: number): TransferHost {
    const angel = this.#add(`angel-${this.angels.length}`, "angel", { uploadBps });
    this.angels.push(angel);
    return angel;
  }

  /** Runs until the condition holds or the time is over, and returns whether it holds. */
  runUntil(condition: () => boolean, limitMs: number): boolean {
    for (const endMs = this.clock.nowMs + limitMs; !condition(); this.clock.run(50))
      if (this.clock.nowMs >= endMs) return false;
    return true;
  }

  configure(settings: Partial<TransferSettings>): void {
    this.#settings = { ...this.#settings, ...settings };
    this.#registrar?.driver.configure(this.#settings);
  }

  report(): TransferReport {
    if (!this.#registrar) throw new Error("The registrar is not running.");
    return this.#registrar.driver.report();
  }

  startRegistrar(): void {
    const { clock, random } = this;
    const driver = new TransferRegistrarDriver(this.#settings, RELEASE_PROOF, {
      now: () => clock.nowMs,
      random,
      alarm: (ring) => virtualAlarm(clock, ring),
    });
    const link = new Link(clock, Infinity);
    this.#registrar = {
      driver,
      process: { place: CLOUD, link, isFrozen: false, streams: new Set(), receive: (_, deliver) => deliver() },
    };
  }

  /** Ends the registrar without notice. Plans that are on their way are lost. */
  killRegistrar(): void {
    for (const end of this.#registrar?.process.streams ?? []) end();
    this.#registrar?.driver.stop();
    this.#registrar = undefined;
  }

  openSession(record: PeerRecord, client: Process, inlet: Inlet<TransferPlan>): Outlet<TransferHeartbeat> {
    const registrar = this.#registrar;
    return openStream<TransferHeartbeat, TransferPlan>(this, {
      client,
      server: registrar?.process,
      inlet,
      accept: (outlet) => (registrar?.driver as TransferRegistrarDriver).acceptSession(record, outlet),
      bytesOf: () => 0,
    });
  }

  #add(id: string, role: TransferRole, options: HostOptions): TransferHost {
    const place =
      role === "edge" ? this.network.place(options.zone ?? options.lan ?? "", 0, this.random) : { ...CLOUD };
    const store = new SimulatedStore(this.version);
    if (options.holds) for (let piece = 0; piece < this.version.pieces; piece++) store.set(piece, options.holds(piece));
    const host = new TransferHost(this, id, role, place, store, options);
    this.hosts.set(id, host);
    host.start();
    return host;
  }

  /** The source gains a page and its pieces each time that it has read as much. */
  #readOrigin(bps: number): void {
    const { pages, pagePieces, pieces, pieceBytes, bytes } = this.version;
    for (let page = 1; page <= pages; page++)
      this.clock.at((8000 * Math.min(bytes, page * pagePieces * pieceBytes)) / bps, () => {
        const { store } = this.source;
        for (let piece = store.manifest.pieces; piece < Math.min(pieces, page * pagePieces); piece++)
          store.set(piece, true);
        store.setPages(page);
      });
  }
}
