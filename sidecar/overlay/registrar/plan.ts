import type { Settings, Timing } from "../../../proto/generated/halocast/v1/report.ts";
import type { Heartbeat } from "../../../proto/generated/halocast/v1/session.ts";
import { BitrateMeter } from "./bitrate-meter.ts";
import { Steady } from "./steady.ts";
import { estimateTiming } from "./timing.ts";

/** Until a stream is measured, its blocks are taken to be cut at the usual interval. */
const USUAL_BLOCKS_PER_SECOND = 40;

/**
 * A stream that outgrows the plan by more than the uplinks' headroom overloads them now. One that is under it only
 * wastes upload, but even one percent can cost every edge a slot.
 */
const BITRATE_PATIENCE = { rise: { tolerance: 0.015, afterMs: 0 }, fall: { tolerance: 0.005, afterMs: 5000 } };
const HOPS_PATIENCE = { rise: { tolerance: 0, afterMs: 8000 }, fall: { tolerance: 0, afterMs: 3000 } };

/** The two figures that the overlay is built for, the bitrate and the hop limit, kept in step with measurements. */
export class Plan {
  readonly meter = new BitrateMeter();
  readonly #bitrate: Steady;
  readonly #maxHops: Steady;
  #timing: Timing;
  #measured = false;

  constructor({ nominalBitrateBps, latencyMs }: Settings) {
    this.#timing = estimateTiming(latencyMs, []);
    this.#bitrate = new Steady(nominalBitrateBps, BITRATE_PATIENCE);
    this.#maxHops = new Steady(this.#timing.maxHops, HOPS_PATIENCE);
  }

  get bitrateBps(): number {
    return this.#bitrate.value;
  }

  get blocksPerSecond(): number {
    return this.meter.blocksPerSecond ?? USUAL_BLOCKS_PER_SECOND;
  }

  get timing(): Timing {
    return { ...this.#timing, maxHops: this.#maxHops.value };
  }

  /** An edit takes effect at once. */
  configure(before: Settings, after: Settings, heartbeats: readonly Heartbeat[]): void {
    if (!this.#measured) this.#bitrate.set(after.nominalBitrateBps);
    if (after.latencyMs === before.latencyMs) return;
    this.#timing = estimateTiming(after.latencyMs, heartbeats);
    this.#maxHops.set(this.#timing.maxHops);
  }

  /** Returns whether either figure changed. */
  review(latencyMs: number, heartbeats: readonly Heartbeat[], nowMs: number): boolean {
    this.#timing = estimateTiming(latencyMs, heartbeats);
    const hopsChanged = this.#maxHops.follow(this.#timing.maxHops, nowMs);
    const bitrateBps = this.meter.effectiveBps();
    if (!bitrateBps) return hopsChanged;
    if (this.#measured) return this.#bitrate.follow(bitrateBps, nowMs) || hopsChanged;
    this.#measured = true;
    this.#bitrate.set(bitrateBps);
    return true;
  }
}
