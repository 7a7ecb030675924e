import type { Averages, InitialMass } from "../../../../proto/generated/halocast/v1/averages.ts";
import { median } from "../../../../common/base/median.ts";
import { CLASSES } from "../../protocol/aggregate-state.ts";
import { INSTANCES, periodAt } from "../../protocol/aggregation-periods.ts";

/** An instance that is begun later in its period has no time to spread. Every edge sends a heartbeat within this. */
const SEEDING_MS = 1500;

/**
 * The registrar's part in the edges' averaging, which is that of CLive's manager: it hands out each instance's initial
 * mass, and is told the results.
 */
export class AggregationSeeder {
  /** The edges that have been given an instance in this period. */
  readonly #seeded = new Set<string>();
  /** Each edge's result for the period before. */
  #results = new Map<string, Averages>();
  #summary: Averages | undefined;
  #period = -Infinity;

  /** Takes an edge's heartbeat. The first edges to be heard in a period get its instances, as they are alive and random. */
  heard(id: string, averages: Averages | undefined, nowMs: number): InitialMass | undefined {
    this.#startPeriod(nowMs);
    if (averages?.period === this.#period - 1 && isSound(averages)) this.#results.set(id, averages);
    const isLate = periodAt(nowMs - SEEDING_MS) === this.#period;
    if (isLate || this.#seeded.size === INSTANCES || this.#seeded.has(id)) return undefined;
    return { period: this.#period, instance: this.#seeded.add(id).size - 1 };
  }

  /** Takes the medians of the results once over half of the edges have given theirs, and returns the latest medians. */
  summarise(edges: number, nowMs: number): Averages | undefined {
    this.#startPeriod(nowMs);
    if (2 * this.#results.size > edges) this.#summary = mediansOf([...this.#results.values()]);
    return this.#summary && this.#summary.period >= this.#period - 2 ? this.#summary : undefined;
  }

  #startPeriod(nowMs: number): void {
    const period = periodAt(nowMs);
    if (period === this.#period) return;
    this.#period = period;
    this.#seeded.clear();
    this.#results = new Map();
  }
}

/** The medians of the results. The uploads all come from the edge with the median mean, so that they sum to one. */
function mediansOf(results: readonly Averages[]): Averages | undefined {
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
