import type { Averages, InitialMass } from "../../../../proto/generated/halocast/v1/averages.ts";
import { median } from "../../../../common/base/median.ts";
import { CLASSES } from "../../protocol/aggregate-state.ts";
import { INSTANCES, periodAt } from "../../protocol/aggregation-periods.ts";

/** A lane that is begun later in its period has no time to spread. Every edge sends a heartbeat within this. */
const STAKING_MS = 1500;

/**
 * The registrar's part in the edges' averaging, which is that of CLive's manager: it puts in the stakes, and is told
 * the results.
 */
export class AggregationSeeder {
  /** The edges that have been given a lane in this period. */
  readonly #staked = new Set<string>();
  /** By edge, of the period before. */
  #results = new Map<string, Averages>();
  #earlier: Averages | undefined;
  #period = -Infinity;

  /** Takes an edge's heartbeat. The first edges to be heard in a period get its lanes, so they are alive and at random. */
  heard(id: string, averages: Averages | undefined, nowMs: number): InitialMass | undefined {
    this.#turn(nowMs);
    if (averages?.period === this.#period - 1 && isSound(averages)) this.#results.set(id, averages);
    const isLate = periodAt(nowMs - STAKING_MS) === this.#period;
    if (isLate || this.#staked.size === INSTANCES || this.#staked.has(id)) return undefined;
    return { period: this.#period, instance: this.#staked.add(id).size - 1 };
  }

  /** The latest results' medians, once over half of the edges have given theirs. */
  summary(edges: number, nowMs: number): Averages | undefined {
    this.#turn(nowMs);
    if (2 * this.#results.size > edges) this.#earlier = summarise([...this.#results.values()]);
    return this.#earlier && this.#earlier.period >= this.#period - 2 ? this.#earlier : undefined;
  }

  #turn(nowMs: number): void {
    const period = periodAt(nowMs);
    if (period === this.#period) return;
    this.#period = period;
    this.#staked.clear();
    this.#results = new Map();
  }
}

/** The uploads are those of the edge whose mean is the median, so that they are one whole distribution. */
function summarise(results: readonly Averages[]): Averages | undefined {
  const means = results.map(meanUploadOf);
  const typical = results[means.indexOf(median(means) ?? NaN)];
  const middle = (field: "edges" | "lastChanceMs"): number => median(results.map((result) => result[field])) ?? 0;
  return typical && { ...typical, edges: middle("edges"), lastChanceMs: middle("lastChanceMs") };
}

export function meanUploadOf({ uploads }: Averages): number {
  return uploads.reduce((sum, { uploadBps, share }) => sum + uploadBps * share, 0);
}

function isSound({ uploads }: Averages): boolean {
  const total = uploads.reduce((sum, { share }) => sum + share, 0);
  const isInRange = uploads.every(({ uploadBps, share }) => share >= 0 && uploadBps >= 0 && uploadBps < Infinity);
  return uploads.length <= CLASSES.count && isInRange && Math.abs(total - 1) < 0.001;
}
