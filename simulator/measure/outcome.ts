import type { ChannelStatus } from "../../operator/channel/status.ts";
import { STANDING_PODS } from "../../operator/scaling/forecast.ts";
import { costsOf, offload, totalOf, type Costs, type Usage } from "../../operator/scaling/ledger.ts";
import type { Prices } from "../../operator/scaling/limits.ts";
import type { Verdict } from "./invariants.ts";
import { arrivedWithin, CLOUD_ROLES, delayPercentile, type CloudRole, type Second, type Viewer } from "./meter.ts";

/** An edge that is owed blocks for this long is judged on its own. */
export const LONG_LIVED_SECONDS = 30;

/** A second, with the cloud pods that were paid for in it. */
export interface Sample extends Second {
  readonly pods: Readonly<Record<"angels" | "helpers" | "starting", number>>;
  readonly status: Pick<ChannelStatus, "overlay" | "conditions">;
}

export interface Point {
  readonly second: number;
  readonly edges: number;
  /** Rented, whether or not they have started; and those of them that have not. */
  readonly angels: number;
  readonly helpers: number;
  readonly starting: number;
  /** In percent, of the blocks whose deadline fell in this second. */
  readonly continuity: number | undefined;
  readonly cloudBps: Readonly<Record<CloudRole, number>>;
  readonly floorBps: number;
  readonly costPerHour: number;
  readonly delayMs: { readonly median: number | undefined; readonly p99: number | undefined };
  readonly overstatedEdges: number;
}

export interface Totals {
  readonly seconds: number;
  readonly continuity: number | undefined;
  /** That of the worst long-lived edge. */
  readonly worstContinuity: number | undefined;
  readonly offload: number | undefined;
  readonly cloudBytes: number;
  readonly floorBytes: number;
  readonly duplicateBytes: number;
  readonly delayMs: Point["delayMs"];
  /** In percent, of the blocks that arrived. */
  readonly underASecond: number | undefined;
  readonly usage: Usage;
  /** `floor` is the source, the store and the floor's bytes, with no pod rented and no request made. */
  readonly cost: Costs & { readonly total: number; readonly floor: number; readonly perHour: number };
}

export interface Happening {
  readonly second: number;
  readonly message: string;
  readonly isFault: boolean;
}

/** What `halocast simulate --json` prints. */
export interface Outcome {
  readonly name: string;
  readonly seed: number;
  readonly target: { readonly continuity: number; readonly latency: string };
  readonly totals: Totals;
  readonly invariants: readonly Verdict[];
  readonly events: readonly Happening[];
  /** The channel's status at the end, as the operator would have written it. */
  readonly status: ChannelStatus | undefined;
  readonly timeline: readonly Point[];
}

export function pointOf(sample: Sample, index: number, prices: Prices): Point {
  const { source, angel, helper, store } = sample.cloudBytes;
  return {
    second: index + 1,
    edges: sample.edges,
    ...sample.pods,
    continuity: continuityOf([sample]),
    cloudBps: { source: 8 * source, angel: 8 * angel, helper: 8 * helper, store: 8 * store },
    floorBps: Math.round(8 * sample.floorBytes),
    costPerHour: 3600 * totalOf(costsOf(usageOf([sample]), prices)),
    delayMs: delaysOf([sample]),
    overstatedEdges: sample.status.overlay?.overstatedEdges ?? 0,
  };
}

export function totalsOf(samples: readonly Sample[], accounts: readonly Viewer["measured"][], prices: Prices): Totals {
  const usage = usageOf(samples);
  const costs = costsOf(usage, prices);
  const floorBytes = Math.round(sum(samples, (sample) => sample.floorBytes));
  const least = {
    ...usage,
    podHours: STANDING_PODS * usage.hours,
    cloudBytes: floorBytes,
    storeBlocks: 0,
    bucketWrites: 0,
  };
  const longLived = accounts.filter(({ seconds }) => seconds >= LONG_LIVED_SECONDS);
  const worst = longLived.reduce((lowest, account) => Math.min(lowest, continuityOf([account]) ?? 100), 100);
  return {
    seconds: samples.length,
    continuity: continuityOf(samples),
    worstContinuity: longLived.length > 0 ? worst : undefined,
    offload: offload({ ...usage, neededBytes: sum(samples, (sample) => sample.deliveredBytes) }),
    cloudBytes: usage.cloudBytes,
    floorBytes,
    duplicateBytes: sum(samples, (sample) => sample.duplicateBytes),
    delayMs: delaysOf(samples),
    underASecond: arrivedWithin(samples, 1000),
    usage,
    cost: {
      ...costs,
      total: totalOf(costs),
      floor: totalOf(costsOf(least, prices)),
      perHour: totalOf(costs) / usage.hours,
    },
  };
}

export function continuityOf(counts: readonly Pick<Second, "dueBlocks" | "onTimeBlocks">[]): number | undefined {
  const due = sum(counts, ({ dueBlocks }) => dueBlocks);
  return due > 0 ? (100 * sum(counts, ({ onTimeBlocks }) => onTimeBlocks)) / due : undefined;
}

function usageOf(samples: readonly Sample[]): Usage {
  return {
    hours: samples.length / 3600,
    podHours: sum(samples, ({ pods }) => STANDING_PODS + pods.angels + pods.helpers) / 3600,
    cloudBytes: sum(samples, ({ cloudBytes }) => sum(CLOUD_ROLES, (role) => cloudBytes[role])),
    storeBlocks: sum(samples, ({ storeBlocks }) => storeBlocks),
    bucketWrites: sum(samples, ({ bucketWrites }) => bucketWrites),
    neededBytes: Math.round(sum(samples, ({ neededBytes }) => neededBytes)),
  };
}

function delaysOf(samples: readonly Sample[]): Point["delayMs"] {
  return { median: delayPercentile(samples, 0.5), p99: delayPercentile(samples, 0.99) };
}

function sum<Item>(items: readonly Item[], valueOf: (item: Item) => number): number {
  return items.reduce((total, item) => total + valueOf(item), 0);
}
