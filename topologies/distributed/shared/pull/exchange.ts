// Pulling blocks, for the mesh and the alliances: GLive's order of requests (Payberah 3.3.2) with Wang's flow control
// (CUHK, 2009, chapters 4 and 5). A supplier sends buffer maps, and a child asks for each block that it misses. Once
// paths are steady, the child asks before the supplier has the block, which saves most of the maps.
//
// - As a supplier: advertiser.ts sends maps (buffer-map.ts), and held-requests.ts keeps early requests.
// - As a child: scheduler.ts and early-requests.ts ask the suppliers (supplier.ts), and map-rate.ts slows their maps.
// - import-ranks.ts picks the edge that brings a block into a zone. pull-timing.ts derives all times from the latency.
// - arrival-stats.ts measures what comes late, and cloud-share.ts requests fallback feeds for that.
import type { Contact } from "../../../../proto/generated/halocast/v1/contact.ts";
import type { PullMessage } from "../../../../proto/generated/halocast/v1/pull.ts";
import { carries, type HeldBlock } from "../../../../common/model/block.ts";
import { isNear, uniqueById, type PeerRecord } from "../../../../common/model/peer-record.ts";
import type { Received, StrategyContext } from "../../../contract/strategy.ts";
import { hasStore } from "../../../../common/model/peer-config.ts";
import { Advertiser } from "./advertiser.ts";
import { isValidMap } from "./buffer-map.ts";
import { CloudShare } from "./cloud-share.ts";
import { EarlyRequests } from "./early-requests.ts";
import { HeldRequests, HOLD_MS, type Resume } from "./held-requests.ts";
import { IMPORT_CLASSES, importRanks } from "./import-ranks.ts";
import { ArrivalMeter, arrivalStatsOf, type Arrival, type ArrivalStats } from "./arrival-stats.ts";
import { MapRateControl } from "./map-rate.ts";
import { pullTimingOf, type PullTiming } from "./pull-timing.ts";
import { Scheduler } from "./scheduler.ts";
import { Supplier } from "./supplier.ts";

/** The exchange reviews its arrivals once in half the latency, within these bounds. */
const REVIEW_MS = { least: 1500, most: 4000 };

/** A root announces each block at once, since a large swarm waits for it. With fewer suppliers, the swarm is small. */
const FEW_SUPPLIERS = 8;

/**
 * The part of a `Strategy` that pulls blocks and serves pulls. A topology extends it, and sets its suppliers and its
 * children. It avoids a supplier that does not send what it advertises.
 *
 * Invariant: a block is awaited from at most one supplier, by either the scheduler or an early request.
 */
export class PullExchange {
  protected readonly context: StrategyContext;
  readonly #advertiser: Advertiser;
  readonly #scheduler: Scheduler;
  readonly #early: EarlyRequests;
  readonly #held = new HeldRequests();
  readonly #mapRate: MapRateControl;
  readonly #meter: ArrivalMeter;
  readonly #share: CloudShare;
  #suppliers = new Map<string, Supplier>();
  #children: readonly PeerRecord[] = [];
  #importRanks: number[] = [];
  #timing: PullTiming;
  #arrivalStats: ArrivalStats = { shortfall: 0, lost: 0, urgent: 0, idle: 0 };
  #needsPass = false;
  #passedAtMs = -Infinity;
  #reviewAtMs = -Infinity;

  constructor(context: StrategyContext) {
    this.context = context;
    this.#timing = pullTimingOf(context.config.latencyMs);
    this.#advertiser = new Advertiser(context);
    this.#meter = new ArrivalMeter(context.blocks);
    this.#share = new CloudShare(context);
    this.#mapRate = new MapRateControl(context);
    const rankOf = (sequence: number): number => this.importRankOf(sequence);
    const onEnded = (supplier: Supplier, nowMs: number): void => {
      const { id } = supplier.record;
      this.#needsPass = true;
      if (supplier.isUnresponsive && this.#suppliers.get(id) === supplier) context.avoid(id, nowMs);
    };
    this.#early = new EarlyRequests(context, rankOf, onEnded);
    this.#scheduler = new Scheduler(context, this.#early, rankOf, onEnded);
  }

  get parents(): readonly PeerRecord[] {
    return [...this.#suppliers.values()].map(({ record }) => record);
  }

  get children(): readonly PeerRecord[] {
    return this.#children;
  }

  /** How blocks arrived in the last period. */
  get arrivalStats(): ArrivalStats {
    return this.#arrivalStats;
  }

  /** The stripes for which the edge requests fallback feeds. */
  get fallbackStripes(): readonly number[] {
    return this.#share.stripes;
  }

  /** Lists no edges, because the scheduler itself asks again for an overdue block. */
  repairCandidates(): readonly PeerRecord[] {
    return [];
  }

  statsOf(id: string): Readonly<Pick<Supplier, "delivered" | "heardAtMs">> | undefined {
    return this.#suppliers.get(id);
  }

  /** Replaces the edges that this edge pulls from. */
  setSuppliers(records: readonly PeerRecord[], nowMs: number): void {
    const before = this.#suppliers;
    this.#suppliers = new Map(records.map((record) => [record.id, this.#supplierFor(record, nowMs)]));
    for (const [id, supplier] of before) {
      if (this.#suppliers.has(id)) continue;
      this.#early.drop(supplier);
      this.#needsPass = true;
    }
    this.#rankImports();
  }

  /** Replaces the edges that get this edge's maps, and may make early requests. */
  setChildren(records: readonly PeerRecord[]): void {
    this.#children = records;
    this.#advertiser.setChildren(records);
    this.#held.setChildren(records.map(({ id }) => id));
  }

  holdRequest(id: string, sequence: number, resume: Resume, nowMs: number): boolean {
    return sequence >= this.context.blocks.next && this.#held.hold(id, sequence, resume, nowMs);
  }

  close(nowMs: number): void {
    this.#held.setChildren([]);
    this.#held.advance(nowMs);
  }

  /** Handles the messages of pulling, and ignores all others. */
  onMessage({ from, body }: Received, nowMs: number): void {
    if (body.$case === "pull") this.onMap(from, body.value, nowMs);
    else if (body.$case === "pullWithdrawal") this.#held.withdraw(from.id, body.value.sequences, nowMs);
    else if (body.$case === "mapRate") this.#advertiser.setRate(from.id, body.value.isSlow);
  }

  onMap(from: PeerRecord, map: PullMessage, nowMs: number): void {
    const supplier = this.#suppliers.get(from.id);
    if (!supplier || !isValidMap(map)) return;
    supplier.onMap(map, nowMs);
    this.#mapRate.tell(supplier);
    this.#meter.addLoad(map.loadMs);
    this.#needsPass = true;
  }

  onBlock(held: HeldBlock, from: Contact, isPushed: boolean): void {
    const { block, heldAtMs } = held;
    this.#advertiser.arrived();
    this.#held.arrived(block.sequence, heldAtMs);
    const isRoot = isPushed && this.context.assignedFeeds.some((feed) => feed.urgent && carries(feed, block.sequence));
    if (isRoot && this.#suppliers.size >= FEW_SUPPLIERS) this.#advertiser.announce(undefined, heldAtMs);
    const arrival = isPushed ? "pushed" : this.#arrivalOf(held, from);
    const supplier = isPushed ? undefined : this.#suppliers.get(from.id);
    this.#meter.add(arrival);
    if (arrival === "urgent" || arrival === "lastChance") this.#mapRate.onLateBlock(this.#suppliers.values());
    const isShort = this.context.areSlotsShort && (this.#arrivalStats.shortfall > 0 || this.fallbackStripes.length > 0);
    this.#early.onBlock(held, supplier, isShort, this.#timing);
  }

  /** Takes the void blocks out of all maps. Requests stay open, since the same sequences will come again. */
  onRewind(sequence: number, nowMs: number): void {
    this.#advertiser.rewind(sequence);
    this.#meter.rewind();
    for (const supplier of this.#suppliers.values())
      supplier.rewind(sequence, nowMs + HOLD_MS + supplier.timeoutMs(this.#timing));
  }

  /** How many edges of the zone come before this one in bringing a block into it. */
  protected importRankOf(sequence: number): number {
    return this.#importRanks[sequence % IMPORT_CLASSES] ?? 0;
  }

  /** Sends these children a map at once. */
  protected announce(ids: ReadonlySet<string>, nowMs: number): void {
    this.#advertiser.announce(ids, nowMs);
  }

  advance(nowMs: number): number {
    this.#meter.noteLosses();
    if (nowMs >= this.#reviewAtMs) this.#review(nowMs);
    const timing = this.#timing;
    if (this.#needsPass && nowMs >= this.#passedAtMs + timing.passMs) {
      this.#needsPass = false;
      this.#passedAtMs = nowMs;
      this.#scheduler.pass([...this.#suppliers.values()], timing, this.#untilMs, nowMs);
    }
    const requestsAtMs = Math.min(this.#early.advance(this.#scheduler.asked, timing, nowMs), this.#held.advance(nowMs));
    // The timer is set late, because some other event nearly always comes first and saves it.
    const passAtMs = this.#needsPass ? this.#passedAtMs + 3 * timing.passMs : Infinity;
    return Math.min(requestsAtMs, passAtMs, this.#reviewAtMs, this.#advertiser.advance(timing, nowMs));
  }

  /** The age up to which a block is pulled. Where the last chance is unreliable, pulling goes on beside it. */
  get #untilMs(): number {
    const { config } = this.context;
    const isCovered = this.#arrivalStats.lost === 0 && hasStore(config);
    return isCovered ? this.#timing.usableMs - this.#timing.queueMs / 2 : config.latencyMs - this.#timing.queueMs / 2;
  }

  /** Classifies the arrival of a block that was not pushed. */
  #arrivalOf({ block, heldAtMs }: HeldBlock, from: Contact): Arrival {
    if (from.role !== "edge") return "lastChance";
    if (heldAtMs - block.timestampMs >= this.#timing.urgentMs) return "urgent";
    return this.#early.supplierOf(block.sequence)?.record.id === from.id ? "early" : "timely";
  }

  #review(nowMs: number): void {
    const { config, random } = this.context;
    const periodMs = Math.min(REVIEW_MS.most, Math.max(REVIEW_MS.least, config.latencyMs / 2));
    this.#reviewAtMs = nowMs + periodMs * (0.75 + random() / 2);
    this.#timing = pullTimingOf(config.latencyMs);
    this.#rankImports();
    this.#early.review([...this.#suppliers.values()].some(({ isNear }) => isNear));
    const counts = this.#meter.take();
    this.#mapRate.review(counts, this.#suppliers.values());
    const arrivalStats = arrivalStatsOf(counts);
    // Arrivals during an overload of the CPU say nothing about the swarm's upload.
    if (arrivalStats && !this.context.isOverloaded) this.#share.review((this.#arrivalStats = arrivalStats));
  }

  #supplierFor(record: PeerRecord, nowMs: number): Supplier {
    const supplier = this.#suppliers.get(record.id) ?? new Supplier(record, nowMs);
    supplier.record = record;
    supplier.isNear = isNear(this.context.record, record);
    return supplier;
  }

  /** Ranks this edge among those of its zone. Without a supplier there, it must import every block itself. */
  #rankImports(): void {
    const { record, sampler } = this.context;
    const near = [...this.#suppliers.values()].filter(({ isNear }) => isNear).map(({ record }) => record);
    this.#importRanks = near.length > 0 ? importRanks(record, uniqueById([...near, ...sampler.near])) : [];
  }
}
