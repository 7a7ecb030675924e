import type { Averages } from "../../../../proto/generated/halocast/v1/averages.ts";
import type { Settings, Timing } from "../../../../proto/generated/halocast/v1/report.ts";
import type { Heartbeat } from "../../../../proto/generated/halocast/v1/session.ts";
import type { TunedFigures } from "../../../../proto/generated/halocast/v1/standby.ts";
import { framed } from "../../../../common/model/block-size.ts";
import { streamsFor } from "../../../../common/model/slots.ts";
import { bestStripes, betterStripes, type Population } from "../../../../common/model/stripe-count.ts";
import { estimateTiming, maxHopsInTurn } from "../../../../common/model/timing.ts";
import type { HopLimits } from "../../../../topologies/contract/topology.ts";
import { BitrateMeter } from "./bitrate-meter.ts";
import { Headroom, type Surplus } from "./headroom.ts";
import { HopLimit } from "./hop-limit.ts";
import { Hysteresis } from "./hysteresis.ts";

/**
 * A stream that outgrows the tuned bitrate by more than the uplinks' headroom overloads them at once.
 * A stream that is under it only wastes upload, but even a few thousandths can cost every edge a slot.
 */
const BITRATE_THRESHOLDS = { rise: { tolerance: 0.015, afterMs: 0 }, fall: { tolerance: 0.001, afterMs: 5000 } };
/** A smaller rise leaves no parent short by enough for a misconduct report. */
const SURGE = 1.1;
/** Longer than a surge is remembered, so that one busy scene does not rebuild every tree. */
const STRIPES_THRESHOLDS = { rise: { tolerance: 0, afterMs: 45_000 }, fall: { tolerance: 0, afterMs: 45_000 } };

/** What the edges have last said, the uploads that they declare, and how deep the overlay is. */
export interface SwarmStats {
  readonly heartbeats: readonly Heartbeat[];
  readonly uploads: Population["uploads"];
  /** The usable upload that an edge has on average. Absent without edges. */
  readonly meanUploadBps: number | undefined;
  /** The hops that the trees have; or Infinity, if the store serves some edges for want of a parent. */
  readonly depth: number;
}

/** Keeps the figures that the overlay is built for in step with measurements: bitrate, hop limit, stripes and share. */
export class Tuning {
  /** The sum of all tracks' bitrates, if this is track 0 and there are others. */
  channelBitrateBps: number | undefined;
  #meter = new BitrateMeter();
  readonly #bitrate: Hysteresis;
  readonly #maxHops: HopLimit;
  readonly #maxHopsInTurn: HopLimit;
  readonly #stripes: Hysteresis;
  readonly #headroom: Headroom;
  #earlier: TunedFigures | undefined;
  #settings: Settings;
  #timing: Timing;
  #isMeasured: boolean;
  #surgedAtMs = -Infinity;

  /** Starts from the figures of an earlier registrar, if there are any, so that its overlay still fits. */
  constructor(settings: Settings, earlier?: TunedFigures) {
    this.#settings = settings;
    this.#earlier = earlier;
    this.#isMeasured = earlier?.bitrateBps !== undefined;
    this.#timing = estimateTiming(settings.latencyMs, []);
    const bitrateBps = earlier?.bitrateBps ?? framed(settings.nominalBitrateBps).bitrateBps;
    this.#bitrate = new Hysteresis(bitrateBps, BITRATE_THRESHOLDS);
    this.#maxHops = new HopLimit(earlier?.maxHops ?? this.#timing.maxHops);
    this.#maxHopsInTurn = new HopLimit(earlier?.maxHopsInTurn ?? this.#timing.maxHops);
    const stripes = settings.stripes || (earlier?.stripes ?? bestStripes(this.#population(new Map())));
    this.#stripes = new Hysteresis(stripes, STRIPES_THRESHOLDS);
    this.#headroom = new Headroom(this.#surplus(undefined, 1), earlier?.offeredShare);
  }

  get meter(): BitrateMeter {
    return this.#meter;
  }

  /** Forgets all that has been measured of the stream's rate, and takes it to be this until it is measured again. */
  remeasure(nominalBps: number): void {
    this.#bitrate.set(framed(nominalBps).bitrateBps);
    this.#meter = new BitrateMeter();
    this.#earlier = undefined;
    this.#isMeasured = false;
  }

  /** The figures for the next registrar. */
  get figures(): TunedFigures {
    const { stripes, offeredShare, hopLimits } = this;
    const measured = this.#isMeasured && {
      bitrateBps: this.bitrateBps,
      meanBps: this.meanBps,
      blocksPerSecond: this.blocksPerSecond,
    };
    return { ...measured, stripes, offeredShare, maxHops: hopLimits.inTrees, maxHopsInTurn: hopLimits.inTurn };
  }

  /** The stream's mean rate, which blocks are sized for. */
  get meanBps(): number {
    return this.meter.meanBps ?? this.#earlier?.meanBps ?? this.#settings.nominalBitrateBps;
  }

  get settings(): Settings {
    return this.#settings;
  }

  get bitrateBps(): number {
    return this.#bitrate.value;
  }

  /** When the stream was last found to have outgrown the tuned bitrate by much. An unmeasured stream may do so now. */
  get surgedAtMs(): number {
    return this.#isMeasured ? this.#surgedAtMs : Infinity;
  }

  get blocksPerSecond(): number {
    const measured = this.meter.blocksPerSecond ?? this.#earlier?.blocksPerSecond;
    return measured ?? framed(this.#settings.nominalBitrateBps).blocksPerSecond;
  }

  get stripes(): number {
    return this.#stripes.value;
  }

  /** The share of each edge's upload that is offered as slots. */
  get offeredShare(): number {
    return this.#headroom.share;
  }

  get timing(): Timing {
    return { ...this.#timing, maxHops: this.#maxHops.value };
  }

  get hopLimits(): HopLimits {
    return { inTrees: this.#maxHops.value, inTurn: this.#maxHopsInTurn.value, latencyMs: this.#settings.latencyMs };
  }

  /** Takes edited settings, which take effect without hysteresis. */
  configure(after: Settings, { heartbeats, uploads }: SwarmStats): void {
    const before = this.#settings;
    this.#settings = after;
    if (!this.#isMeasured) this.#bitrate.set(framed(after.nominalBitrateBps).bitrateBps);
    if (after.stripes > 0) this.#stripes.set(after.stripes);
    else if (before.stripes > 0 || after.uploadBps.edge !== before.uploadBps.edge) this.#restripe(uploads);
    if (after.latencyMs === before.latencyMs) return;
    this.#timing = estimateTiming(after.latencyMs, heartbeats);
    this.#maxHops.set(this.#timing.maxHops);
    this.#maxHopsInTurn.set(maxHopsInTurn(after.latencyMs, heartbeats));
  }

  /** Follows the measurements, with the edges' gossiped averages if there are any. Returns whether any figure changed. */
  review(stats: SwarmStats, averages: Averages | undefined, nowMs: number): boolean {
    const { heartbeats, uploads, meanUploadBps, depth } = stats;
    this.#timing = estimateTiming(this.#settings.latencyMs, heartbeats, averages?.lastChanceMs);
    const changes = [
      this.#maxHops.follow(this.#timing.maxHops, nowMs),
      this.#maxHopsInTurn.follow(maxHopsInTurn(this.#settings.latencyMs, heartbeats), nowMs),
      this.followBitrate(stats, nowMs),
      this.#stripes.follow(this.#wantedStripes(uploads), nowMs),
      this.#headroom.follow(this.#surplus(meanUploadBps, depth), nowMs),
    ];
    return changes.includes(true);
  }

  /** Follows only the bitrate, and returns whether it changed. */
  followBitrate({ uploads }: SwarmStats, nowMs: number): boolean {
    const bitrateBps = this.meter.effectiveBps();
    if (!bitrateBps) return false;
    if (bitrateBps > SURGE * this.bitrateBps) this.#surgedAtMs = nowMs;
    if (this.#isMeasured) return this.#bitrate.follow(bitrateBps, nowMs);
    this.#isMeasured = true;
    this.#bitrate.set(bitrateBps);
    this.#restripe(uploads);
    return true;
  }

  #restripe(uploads: SwarmStats["uploads"]): void {
    this.#stripes.set(this.#wantedStripes(uploads));
  }

  #wantedStripes(uploads: SwarmStats["uploads"]): number {
    return this.#settings.stripes || betterStripes(this.#population(uploads), this.stripes);
  }

  #surplus(meanUploadBps: number | undefined, depth: number): Surplus {
    const { stripes, bitrateBps } = this;
    const slots = stripes * streamsFor(meanUploadBps ?? this.#settings.uploadBps.edge ?? 0, bitrateBps);
    return { slots, stripes, spareHops: this.#maxHops.value - depth };
  }

  /** Before the first edge joins, the channel's own figure stands for them all. */
  #population(uploads: SwarmStats["uploads"]): Population {
    const { latencyMs, uploadBps } = this.#settings;
    const known = uploads.size > 0 ? uploads : new Map([[uploadBps.edge ?? 0, 1]]);
    return { uploads: known, bitrateBps: this.bitrateBps, blocksPerSecond: this.blocksPerSecond, latencyMs };
  }
}
