import type { Settings, Timing } from "../../../../proto/generated/halocast/v1/report.ts";
import { AggregationSeeder } from "./aggregation-seeder.ts";
import { framed } from "../../../../common/model/block-size.ts";
import { streamsFor } from "../../../../common/model/slots.ts";
import { bestStripes, betterStripes, type Population } from "../../../../common/model/stripe-count.ts";
import type { HopLimits, Topologies, TopologyKind } from "../../../../topologies/contract/topology.ts";
import { BitrateMeter } from "./bitrate-meter.ts";
import type { SwarmStats } from "../report/swarm-stats.ts";
import { Headroom, type Room } from "./headroom.ts";
import { HopLimit } from "./hop-limit.ts";
import { Hysteresis } from "./hysteresis.ts";
import { estimateTiming, maxHopsInTurn } from "../../../../common/model/timing.ts";

/**
 * A stream that outgrows the plan by more than the uplinks' headroom overloads them now. One that is under it only
 * wastes upload.
 */
const BITRATE_PATIENCE = { rise: { tolerance: 0.015, afterMs: 0 }, fall: { tolerance: 0.005, afterMs: 5000 } };
/** A smaller rise leaves no parent short by as much as a grievance takes. */
const SURGE = 1.1;
/** Longer than a surge is remembered, so that one busy scene does not rebuild every tree. */
const STRIPES_PATIENCE = { rise: { tolerance: 0, afterMs: 45_000 }, fall: { tolerance: 0, afterMs: 45_000 } };

/** The figures that the overlay is built for, kept in step with measurements: bitrate, hop limit, stripes and share. */
export class Tuning {
  readonly meter = new BitrateMeter();
  readonly #topologies: Topologies;
  readonly #poll = new AggregationSeeder();
  readonly #bitrate: Hysteresis;
  readonly #maxHops: HopLimit;
  readonly #maxHopsInTurn: HopLimit;
  readonly #stripes: Hysteresis;
  readonly #ease: Headroom;
  #settings: Settings;
  #timing: Timing;
  #measured = false;
  #surgedAtMs = -Infinity;

  constructor(topologies: Topologies, settings: Settings) {
    this.#topologies = topologies;
    this.#settings = settings;
    this.#timing = estimateTiming(settings.latencyMs, []);
    this.#bitrate = new Hysteresis(framed(settings.nominalBitrateBps).bitrateBps, BITRATE_PATIENCE);
    this.#maxHops = new HopLimit(this.#timing.maxHops);
    this.#maxHopsInTurn = new HopLimit(this.#timing.maxHops);
    this.#stripes = new Hysteresis(settings.stripes || bestStripes(this.#population(new Map())), STRIPES_PATIENCE);
    this.#ease = new Headroom(this.#room(undefined, 1));
  }

  get settings(): Settings {
    return this.#settings;
  }

  get topology(): TopologyKind {
    return this.#topologies.get(this.#settings.topology) as TopologyKind;
  }

  /** Only where edges organise themselves. */
  get poll(): AggregationSeeder | undefined {
    return this.topology.edgesChooseParents ? this.#poll : undefined;
  }

  get bitrateBps(): number {
    return this.#bitrate.value;
  }

  /** When the stream was last found to have outgrown the plan by much. Until it is measured, it may be doing so now. */
  get surgedAtMs(): number {
    return this.#measured ? this.#surgedAtMs : Infinity;
  }

  get blocksPerSecond(): number {
    return this.meter.blocksPerSecond ?? framed(this.#settings.nominalBitrateBps).blocksPerSecond;
  }

  get stripes(): number {
    return this.#stripes.value;
  }

  /** Of each edge's upload. */
  get offeredShare(): number {
    return this.#ease.share;
  }

  get timing(): Timing {
    return { ...this.#timing, maxHops: this.#maxHops.value };
  }

  get hopLimits(): HopLimits {
    return { inTrees: this.#maxHops.value, inTurn: this.#maxHopsInTurn.value, latencyMs: this.#settings.latencyMs };
  }

  /** An edit takes effect at once. */
  configure(after: Settings, { heartbeats, uploads }: SwarmStats): void {
    const before = this.#settings;
    this.#settings = after;
    if (!this.#measured) this.#bitrate.set(framed(after.nominalBitrateBps).bitrateBps);
    if (after.stripes > 0) this.#stripes.set(after.stripes);
    else if (before.stripes > 0 || after.uploadBps.edge !== before.uploadBps.edge) this.#restripe(uploads);
    if (after.latencyMs === before.latencyMs) return;
    this.#timing = estimateTiming(after.latencyMs, heartbeats);
    this.#maxHops.set(this.#timing.maxHops);
    this.#maxHopsInTurn.set(maxHopsInTurn(after.latencyMs, heartbeats));
  }

  /**
   * Returns whether any figure changed. While delays are those of overloaded CPUs, only the bitrate is followed: flatter
   * trees would not help, and each change moves peers.
   */
  review(
    { heartbeats, uploads, meanUploadBps, depth }: SwarmStats,
    isTimingDistorted: boolean,
    nowMs: number,
  ): boolean {
    if (isTimingDistorted) return this.#followBitrate(uploads, nowMs);
    const averages = this.poll?.summary(heartbeats.length, nowMs);
    this.#timing = estimateTiming(this.#settings.latencyMs, heartbeats, averages?.lastChanceMs);
    const changes = [
      this.#maxHops.follow(this.#timing.maxHops, nowMs),
      this.#maxHopsInTurn.follow(maxHopsInTurn(this.#settings.latencyMs, heartbeats), nowMs),
      this.#followBitrate(uploads, nowMs),
      this.#stripes.follow(this.#wantedStripes(uploads), nowMs),
      this.#ease.follow(this.#room(meanUploadBps, depth), nowMs),
    ];
    return changes.includes(true);
  }

  #followBitrate(uploads: SwarmStats["uploads"], nowMs: number): boolean {
    const bitrateBps = this.meter.effectiveBps();
    if (!bitrateBps) return false;
    if (bitrateBps > SURGE * this.bitrateBps) this.#surgedAtMs = nowMs;
    if (this.#measured) return this.#bitrate.follow(bitrateBps, nowMs);
    this.#measured = true;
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

  #room(meanUploadBps: number | undefined, depth: number): Room {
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
