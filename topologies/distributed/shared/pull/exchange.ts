import type { Contact } from "../../../../proto/generated/halocast/v1/contact.ts";
import type { PullMessage } from "../../../../proto/generated/halocast/v1/pull.ts";
import { carries, type HeldBlock } from "../../../../common/model/block.ts";
import { isNear, type PeerRecord } from "../../../../common/model/peer-record.ts";
import type { Body, Received, StrategyContext } from "../../../contract/strategy.ts";
import { hasStore } from "../../../../common/model/peer-config.ts";
import { Advertiser } from "./advertiser.ts";
import { isValidMap } from "./buffer-map.ts";
import { CloudShare } from "./cloud-share.ts";
import { EarlyRequests } from "./early-requests.ts";
import { HeldRequests, type Resume } from "./held-requests.ts";
import { Imports } from "./import-ranks.ts";
import { ArrivalMeter, type Arrival, type ArrivalStats } from "./arrival-stats.ts";
import { MapRateControl } from "./map-rate.ts";
import { pullTimingOf, type PullTiming } from "./pull-timing.ts";
import { Scheduler } from "./scheduler.ts";
import { Supplier } from "./supplier.ts";

/** The intake is reviewed once in half the latency, within these bounds. */
const REVIEW_MS = { least: 1500, most: 4000 };

/** A large swarm waits on its roots, which therefore announce each block. An edge with fewer suppliers is in a small one. */
const FEW_SUPPLIERS = 8;

/** What a topology may judge a supplier by. */
export type SupplierStats = Readonly<Pick<Supplier, "delivered" | "heardAtMs" | "loadMs">>;

/**
 * An edge's trade in blocks by pull. Its topology says whom it takes from and whom it serves. It sends and reads buffer
 * maps, pulls, holds its children's early requests, shuns a supplier that does not send what it advertises, and asks
 * the cloud for what stays short.
 */
export class PullExchange {
  readonly #context: StrategyContext;
  readonly #advertiser: Advertiser;
  readonly #imports = new Imports();
  readonly #scheduler: Scheduler;
  readonly #early: EarlyRequests;
  readonly #held = new HeldRequests();
  readonly #mapRate: MapRateControl;
  readonly #meter: ArrivalMeter;
  readonly #share: CloudShare;
  #suppliers = new Map<string, Supplier>();
  #timing: PullTiming;
  #arrivalStats: ArrivalStats = { shortfall: 0, lost: 0, urgent: 0, idle: 0 };
  #needsPass = false;
  #passedAtMs = -Infinity;
  #reviewAtMs = -Infinity;

  /** A topology that knows which edge is to bring a block into the zone gives its own `ranks`. */
  constructor(context: StrategyContext, ranks?: Pick<Imports, "rankOf">) {
    this.#context = context;
    this.#timing = pullTimingOf(context.config.latencyMs);
    this.#advertiser = new Advertiser(context);
    this.#meter = new ArrivalMeter(context.blocks);
    this.#share = new CloudShare(context);
    this.#mapRate = new MapRateControl(context);
    const importers = ranks ?? this.#imports;
    const ended = (supplier: Supplier, nowMs: number): void => {
      const { id } = supplier.record;
      this.#needsPass = true;
      if (supplier.isUnresponsive && this.#suppliers.get(id) === supplier) context.avoid(id, nowMs);
    };
    this.#early = new EarlyRequests(context, {
      isImporter: (sequence) => importers.rankOf(sequence) === 0,
      isShort: () => context.areSlotsShort && (this.#arrivalStats.shortfall > 0 || this.wanted.length > 0),
      isAsked: (sequence) => this.#scheduler.isAsked(sequence),
      failed: ended,
    });
    this.#scheduler = new Scheduler(context, importers, this.#early, ended);
  }

  /** In the last period. */
  get arrivalStats(): ArrivalStats {
    return this.#arrivalStats;
  }

  /** The stripes that it asks of the cloud. */
  get wanted(): readonly number[] {
    return this.#share.stripes;
  }

  statsOf(id: string): SupplierStats | undefined {
    return this.#suppliers.get(id);
  }

  /** Replaces the edges that it pulls from. */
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

  /** Replaces the edges that get its maps, and may make early requests. */
  setChildren(records: readonly PeerRecord[]): void {
    this.#advertiser.setChildren(records);
    this.#held.setChildren(records.map(({ id }) => id));
  }

  /** Keeps a child's request for a block that is still to come, or returns false. */
  hold(id: string, sequence: number, resume: Resume, nowMs: number): boolean {
    return sequence >= this.#context.blocks.next && this.#held.hold(id, sequence, resume, nowMs);
  }

  /** Resumes all requests that it holds. */
  close(nowMs: number): void {
    this.#held.setChildren([]);
    this.#held.advance(nowMs);
  }

  /** Takes what a child says to its supplier, and ignores any other note. */
  hearChild(id: string, body: Body, nowMs: number): void {
    if (body.$case === "pullWithdrawal") this.#held.withdraw(id, body.value.sequences, nowMs);
    if (body.$case === "mapRate") this.#advertiser.setRate(id, body.value.isSlow);
  }

  hear({ from, body }: Received<PullMessage>, nowMs: number): void {
    const supplier = this.#suppliers.get(from.id);
    if (!supplier || !isValidMap(body)) return;
    supplier.onMap(body, nowMs);
    this.#mapRate.tell(supplier);
    this.#meter.addLoad(body.loadMs);
    this.#needsPass = true;
  }

  onBlock(held: HeldBlock, from: Contact, isPushed: boolean): void {
    const { block, heldAtMs } = held;
    this.#advertiser.arrived();
    this.#held.arrived(block.sequence, heldAtMs);
    if (
      isPushed &&
      this.#suppliers.size >= FEW_SUPPLIERS &&
      this.#context.assignedFeeds.some((feed) => feed.urgent && carries(feed, block.sequence))
    )
      this.#advertiser.announce(undefined, heldAtMs);
    const arrival = isPushed ? "timely" : this.#arrivalOf(held, from);
    const supplier = isPushed ? undefined : this.#suppliers.get(from.id);
    this.#meter.add(arrival);
    if (!isPushed) this.#mapRate.count(supplier !== undefined && supplier === this.#early.supplierOf(block.sequence));
    if (arrival !== "timely") this.#mapRate.onLateBlock(this.#suppliers.values());
    this.#early.onBlock(held, supplier, this.#timing);
  }

  /** Sends these children a map at once. */
  announce(ids: ReadonlySet<string>, nowMs: number): void {
    this.#advertiser.announce(ids, nowMs);
  }

  /** Returns when to call again. */
  advance(nowMs: number): number {
    this.#meter.noteLosses();
    if (nowMs >= this.#reviewAtMs) this.#review(nowMs);
    const timing = this.#timing;
    if (this.#needsPass && nowMs >= this.#passedAtMs + timing.passMs) {
      this.#needsPass = false;
      this.#passedAtMs = nowMs;
      this.#scheduler.pass([...this.#suppliers.values()], timing, this.#untilMs, nowMs);
    }
    const requestsAtMs = Math.min(this.#early.advance(timing, nowMs), this.#held.advance(nowMs));
    // Some other event nearly always comes first, and saves a timer.
    const passAtMs = this.#needsPass ? this.#passedAtMs + 3 * timing.passMs : Infinity;
    return Math.min(requestsAtMs, passAtMs, this.#reviewAtMs, this.#advertiser.advance(timing, nowMs));
  }

  /** Where the last chance cannot be relied on, pulling goes on beside it. */
  get #untilMs(): number {
    const { config } = this.#context;
    const isCovered = this.#arrivalStats.lost === 0 && hasStore(config);
    return isCovered ? this.#timing.usableMs - this.#timing.queueMs / 2 : config.latencyMs - this.#timing.queueMs / 2;
  }

  /** For a block that was fetched. */
  #arrivalOf({ block, heldAtMs }: HeldBlock, from: Contact): Arrival {
    if (from.role !== "edge") return "lastChance";
    return heldAtMs - block.timestampMs < this.#timing.urgentMs ? "timely" : "urgent";
  }

  #review(nowMs: number): void {
    const { config, random } = this.#context;
    const periodMs = Math.min(REVIEW_MS.most, Math.max(REVIEW_MS.least, config.latencyMs / 2));
    this.#reviewAtMs = nowMs + periodMs * (0.75 + random() / 2);
    this.#timing = pullTimingOf(config.latencyMs);
    this.#rankImports();
    this.#early.review([...this.#suppliers.values()].some(({ isNear }) => isNear));
    this.#mapRate.review(this.#suppliers.values());
    const arrivalStats = this.#meter.take();
    // What comes during an overload says nothing of the upload that there is.
    if (arrivalStats && !this.#context.isOverloaded) this.#share.review((this.#arrivalStats = arrivalStats));
  }

  #supplierFor(record: PeerRecord, nowMs: number): Supplier {
    const supplier = this.#suppliers.get(record.id) ?? new Supplier(record, nowMs);
    supplier.record = record;
    supplier.isNear = isNear(this.#context.record, record);
    return supplier;
  }

  /** What others bring into the zone is of no use to an edge that has no supplier there. */
  #rankImports(): void {
    const { record, sampler: partners } = this.#context;
    const near = [...this.#suppliers.values()].filter(({ isNear }) => isNear).map(({ record }) => record);
    const zonePeers = near.length > 0 ? [...near, ...partners.near] : [];
    this.#imports.reckon(record, [...new Map(zonePeers.map((peer) => [peer.id, peer])).values()]);
  }
}
