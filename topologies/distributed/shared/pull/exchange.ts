import type { Contact } from "../../../../proto/generated/halocast/v1/contact.ts";
import type { PullMessage } from "../../../../proto/generated/halocast/v1/pull.ts";
import { carries, type HeldBlock } from "../../../../common/model/block.ts";
import { isNear, type PeerRecord } from "../../../../common/model/peer-record.ts";
import type { Body, Received, StrategyContext } from "../../../contract/strategy.ts";
import { hasStore } from "../../../../common/model/peer-config.ts";
import { Advertiser } from "./advertiser.ts";
import { isSound } from "./buffer-map.ts";
import { CloudShare } from "./cloud-share.ts";
import { EarlyRequests } from "./early-requests.ts";
import { HeldRequests, type Resume } from "./held-requests.ts";
import { Imports } from "./imports.ts";
import { IntakeMeter, type Arrival, type Intake } from "./intake.ts";
import { MapDemand } from "./map-demand.ts";
import { paceOf, type Pace } from "./pace.ts";
import { Scheduler } from "./scheduler.ts";
import { Supplier } from "./supplier.ts";

/** The intake is reviewed once in half the latency, within these bounds. */
const REVIEW_MS = { least: 1500, most: 4000 };

/** A large swarm waits on its roots, which therefore announce each block. An edge with fewer suppliers is in a small one. */
const FEW_SUPPLIERS = 8;

/** What a topology may judge a supplier by. */
export type Standing = Readonly<Pick<Supplier, "delivered" | "heardAtMs" | "loadMs">>;

/**
 * An edge's trade in blocks by pull. Its topology says whom it takes from and whom it serves. It sends and reads buffer
 * maps, pulls, holds its children's early requests, shuns a supplier that does not send what it advertises, and asks
 * the cloud for what stays short.
 */
export class Exchange {
  readonly #member: StrategyContext;
  readonly #advertiser: Advertiser;
  readonly #imports = new Imports();
  readonly #scheduler: Scheduler;
  readonly #early: EarlyRequests;
  readonly #held = new HeldRequests();
  readonly #demand: MapDemand;
  readonly #meter: IntakeMeter;
  readonly #share: CloudShare;
  #suppliers = new Map<string, Supplier>();
  #pace: Pace;
  #intake: Intake = { shortfall: 0, lost: 0, urgent: 0, idle: 0 };
  #hasNews = false;
  #passedAtMs = -Infinity;
  #reviewAtMs = -Infinity;

  /** A topology that knows which edge is to bring a block into the zone gives its own `ranks`. */
  constructor(member: StrategyContext, ranks?: Pick<Imports, "rankOf">) {
    this.#member = member;
    this.#pace = paceOf(member.config.latencyMs);
    this.#advertiser = new Advertiser(member);
    this.#meter = new IntakeMeter(member.blocks);
    this.#share = new CloudShare(member);
    this.#demand = new MapDemand(member);
    const importers = ranks ?? this.#imports;
    const ended = (supplier: Supplier, nowMs: number): void => {
      const { id } = supplier.record;
      this.#hasNews = true;
      if (supplier.isFalse && this.#suppliers.get(id) === supplier) member.avoid(id, nowMs);
    };
    this.#early = new EarlyRequests(member, {
      isImporter: (sequence) => importers.rankOf(sequence) === 0,
      isShort: () => member.areSlotsShort && (this.#intake.shortfall > 0 || this.wanted.length > 0),
      isAsked: (sequence) => this.#scheduler.isAsked(sequence),
      failed: ended,
    });
    this.#scheduler = new Scheduler(member, importers, this.#early, ended);
  }

  /** In the last period. */
  get intake(): Intake {
    return this.#intake;
  }

  /** The stripes that it asks of the cloud. */
  get wanted(): readonly number[] {
    return this.#share.stripes;
  }

  standingOf(id: string): Standing | undefined {
    return this.#suppliers.get(id);
  }

  /** Replaces the edges that it pulls from. */
  takeFrom(records: readonly PeerRecord[], nowMs: number): void {
    const before = this.#suppliers;
    this.#suppliers = new Map(records.map((record) => [record.id, this.#supplierFor(record, nowMs)]));
    for (const [id, supplier] of before) {
      if (this.#suppliers.has(id)) continue;
      this.#early.drop(supplier);
      this.#hasNews = true;
    }
    this.#reckonImports();
  }

  /** Replaces the edges that get its maps, and may make early requests. */
  serve(records: readonly PeerRecord[]): void {
    this.#advertiser.serve(records);
    this.#held.serve(records.map(({ id }) => id));
  }

  /** Keeps a child's request for a block that is still to come, or returns false. */
  hold(id: string, sequence: number, resume: Resume, nowMs: number): boolean {
    return sequence >= this.#member.blocks.next && this.#held.hold(id, sequence, resume, nowMs);
  }

  /** Resumes all requests that it holds. */
  close(nowMs: number): void {
    this.#held.serve([]);
    this.#held.advance(nowMs);
  }

  /** Takes what a child says to its supplier, and ignores any other note. */
  hearChild(id: string, body: Body, nowMs: number): void {
    if (body.$case === "pullWithdrawal") this.#held.withdraw(id, body.value.sequences, nowMs);
    if (body.$case === "mapRate") this.#advertiser.setRate(id, body.value.isSlow);
  }

  hear({ from, body }: Received<PullMessage>, nowMs: number): void {
    const supplier = this.#suppliers.get(from.id);
    if (!supplier || !isSound(body)) return;
    supplier.hear(body, nowMs);
    this.#demand.tell(supplier);
    this.#meter.addLoad(body.loadMs);
    this.#hasNews = true;
  }

  got(held: HeldBlock, from: Contact, isPushed: boolean): void {
    const { block, heldAtMs } = held;
    this.#advertiser.arrived();
    this.#held.arrived(block.sequence, heldAtMs);
    if (
      isPushed &&
      this.#suppliers.size >= FEW_SUPPLIERS &&
      this.#member.assignedFeeds.some((feed) => feed.urgent && carries(feed, block.sequence))
    )
      this.#advertiser.announce(undefined, heldAtMs);
    const arrival = isPushed ? "timely" : this.#arrivalOf(held, from);
    const supplier = isPushed ? undefined : this.#suppliers.get(from.id);
    this.#meter.add(arrival);
    if (!isPushed) this.#demand.count(supplier !== undefined && supplier === this.#early.supplierOf(block.sequence));
    if (arrival !== "timely") this.#demand.hasten(this.#suppliers.values());
    this.#early.got(held, supplier, this.#pace);
  }

  /** Sends these children a map at once. */
  announce(ids: ReadonlySet<string>, nowMs: number): void {
    this.#advertiser.announce(ids, nowMs);
  }

  /** Returns when to call again. */
  advance(nowMs: number): number {
    this.#meter.noteLosses();
    if (nowMs >= this.#reviewAtMs) this.#review(nowMs);
    const pace = this.#pace;
    if (this.#hasNews && nowMs >= this.#passedAtMs + pace.passMs) {
      this.#hasNews = false;
      this.#passedAtMs = nowMs;
      this.#scheduler.pass([...this.#suppliers.values()], pace, this.#untilMs, nowMs);
    }
    const requestsAtMs = Math.min(this.#early.advance(pace, nowMs), this.#held.advance(nowMs));
    // Some other event nearly always comes first, and saves a timer.
    const passAtMs = this.#hasNews ? this.#passedAtMs + 3 * pace.passMs : Infinity;
    return Math.min(requestsAtMs, passAtMs, this.#reviewAtMs, this.#advertiser.advance(pace, nowMs));
  }

  /** Where the last chance cannot be relied on, pulling goes on beside it. */
  get #untilMs(): number {
    const { config } = this.#member;
    const isCovered = this.#intake.lost === 0 && hasStore(config);
    return isCovered ? this.#pace.usableMs - this.#pace.queueMs / 2 : config.latencyMs - this.#pace.queueMs / 2;
  }

  /** For a block that was fetched. */
  #arrivalOf({ block, heldAtMs }: HeldBlock, from: Contact): Arrival {
    if (from.role !== "edge") return "lastChance";
    return heldAtMs - block.timestampMs < this.#pace.urgentMs ? "timely" : "urgent";
  }

  #review(nowMs: number): void {
    const { config, random } = this.#member;
    const periodMs = Math.min(REVIEW_MS.most, Math.max(REVIEW_MS.least, config.latencyMs / 2));
    this.#reviewAtMs = nowMs + periodMs * (0.75 + random() / 2);
    this.#pace = paceOf(config.latencyMs);
    this.#reckonImports();
    this.#early.review([...this.#suppliers.values()].some(({ isNear }) => isNear));
    this.#demand.review(this.#suppliers.values());
    const intake = this.#meter.take();
    // What comes during an overload says nothing of the upload that there is.
    if (intake && !this.#member.isOverloaded) this.#share.review((this.#intake = intake));
  }

  #supplierFor(record: PeerRecord, nowMs: number): Supplier {
    const supplier = this.#suppliers.get(record.id) ?? new Supplier(record, nowMs);
    supplier.record = record;
    supplier.isNear = isNear(this.#member.record, record);
    return supplier;
  }

  /** What others bring into the zone is of no use to an edge that has no supplier there. */
  #reckonImports(): void {
    const { record, sampler: partners } = this.#member;
    const near = [...this.#suppliers.values()].filter(({ isNear }) => isNear).map(({ record }) => record);
    const mates = near.length > 0 ? [...near, ...partners.near] : [];
    this.#imports.reckon(record, [...new Map(mates.map((mate) => [mate.id, mate])).values()]);
  }
}
