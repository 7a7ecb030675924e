import type { ChannelStatus } from "../../operator/api/status.ts";
import { costsOf, offload, totalOf, type Costs, type Usage } from "../../operator/scaling/costs.ts";
import type { Prices } from "../../operator/scaling/limits.ts";
import { availabilityOf } from "../../common/model/playout-clock.ts";
import {
  continuityOf,
  groupsOf,
  leastLatencyMs,
  wellServedOf,
  type EdgeMeasures,
  type GroupTotals,
} from "./edge-measures.ts";
import { controlTotalsOf, type Control, type ControlTotals } from "./control.ts";
import { arrivedWithin, delayPercentile } from "./delays.ts";
import type { InvariantResult } from "./invariants.ts";
import { CLOUD_ROLES, percentOf, sum, type CloudRole, type Second } from "./second.ts";

/** An edge that is owed blocks for this long is judged on its own. */
export const LONG_LIVED_SECONDS = 30;

/** A second, with the cloud pods that were paid for in it. */
export interface Sample extends Second {
  readonly control: Control;
  /** The pods that are not rented: the source, and the store if there is one. */
  readonly standingPods: number;
  readonly pods: Readonly<Record<"angels" | "helpers" | "starting", number>>;
  readonly status: Pick<ChannelStatus, "overlay" | "conditions">;
}

export interface Point {
  readonly second: number;
  readonly edges: number;
  /** Those of `edges` that take the stream: all, unless the channel is delivered on demand. */
  readonly watchingEdges: number;
  /** The rented pods, whether or not they have started; and those of them that have not. */
  readonly angels: number;
  readonly helpers: number;
  readonly starting: number;
  /** The edges that have had no block to play for some seconds. */
  readonly stalledEdges: number;
  /** The percentage on time of the blocks whose deadline fell in this second. */
  readonly continuity: number | undefined;
  /** The percentage of the edges that had 99% of those blocks. */
  readonly wellServed: number | undefined;
  readonly cloudBps: Readonly<Record<CloudRole, number>>;
  readonly floorBps: number;
  /** The rate from edges to edges in other zones. */
  readonly crossZoneBps: number;
  readonly registrarMessages: number;
  readonly parentSwitches: number;
  readonly costPerHour: number;
  readonly delayMs: { readonly median: number | undefined; readonly p99: number | undefined };
  readonly overstatedEdges: number;
}

export interface Totals extends ControlTotals {
  readonly seconds: number;
  /** The percentage of the edges' time for which they had a stream. */
  readonly availability: number | undefined;
  readonly continuity: number | undefined;
  /** The continuity of the worst long-lived edge. */
  readonly worstContinuity: number | undefined;
  /** The percentage of the edges that had 99% of their blocks on time. */
  readonly wellServed: number | undefined;
  /** The least latency at which `wellServed` would have been 99%, with the delays of this run. */
  readonly leastLatencyMs: number | undefined;
  readonly groups: readonly GroupTotals[];
  /** The percentage of the blocks due that came on time from an edge. */
  readonly fromEdges: number | undefined;
  readonly offload: number | undefined;
  readonly cloudBytes: number;
  readonly floorBytes: number;
  readonly duplicateBytes: number;
  /** The payload that entered a zone. `floor` is one copy for each. */
  readonly crossZoneBytes: Readonly<Record<"betweenEdges" | "fromCloud" | "total" | "floor", number>>;
  readonly delayMs: Point["delayMs"];
  /** The percentage of the blocks that arrived whose delay was under a second. */
  readonly underASecond: number | undefined;
  readonly usage: Usage;
  /** `floor` is the source, the store and the floor's bytes, with no pod rented and no request made. */
  readonly cost: Costs & { readonly total: number; readonly floor: number; readonly perHour: number };
}

export interface TimelineEvent {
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
  readonly invariants: readonly InvariantResult[];
  readonly events: readonly TimelineEvent[];
  /** The channel's status at the end, as the operator would have written it. */
  readonly status: ChannelStatus | undefined;
  readonly timeline: readonly Point[];
}

export function pointOf(sample: Sample, index: number, prices: Prices): Point {
  const { source, angel, helper, store } = sample.cloudBytes;
  return {
    second: index + 1,
    edges: sample.edges,
    watchingEdges: sample.edges - sample.idleEdges,
    ...sample.pods,
    stalledEdges: sample.stalledEdges,
    continuity: continuityOf([sample]),
    wellServed: percentOf(sample.wellServedEdges, sample.owedEdges),
    cloudBps: { source: 8 * source, angel: 8 * angel, helper: 8 * helper, store: 8 * store },
    floorBps: Math.round(8 * sample.floorBytes),
    crossZoneBps: 8 * sample.crossZoneBytes,
    registrarMessages: sample.control.registrar.heard + sample.control.registrar.told,
    parentSwitches: sample.control.parentSwitches,
    costPerHour: 3600 * totalOf(costsOf(usageOf([sample]), prices)),
    delayMs: delaysOf([sample]),
    overstatedEdges: sample.status.overlay?.overstatedEdges ?? 0,
  };
}

export function totalsOf(
  samples: readonly Sample[],
  { edgeMeasures, groups }: { edgeMeasures: readonly EdgeMeasures[]; groups: readonly string[] },
  prices: Prices,
): Totals {
  const usage = usageOf(samples);
  const costs = costsOf(usage, prices);
  const floorBytes = Math.round(sum(samples, (sample) => sample.floorBytes));
  const least = {
    ...usage,
    podHours: sum(samples, ({ standingPods }) => standingPods) / 3600,
    cloudBytes: floorBytes,
    storeBlocks: 0,
    bucketWrites: 0,
  };
  const betweenEdges = sum(samples, (sample) => sample.crossZoneBytes);
  const longLived = edgeMeasures.filter(({ seconds }) => seconds >= LONG_LIVED_SECONDS);
  const worst = longLived.reduce((lowest, stats) => Math.min(lowest, continuityOf([stats]) ?? 100), 100);
  return {
    seconds: samples.length,
    availability: availabilityOf(
      sum(samples, (sample) => sample.playingMs),
      sum(samples, (sample) => sample.stalledMs),
    ),
    continuity: continuityOf(samples),
    worstContinuity: longLived.length > 0 ? worst : undefined,
    wellServed: wellServedOf(edgeMeasures),
    leastLatencyMs: leastLatencyMs(edgeMeasures),
    groups: groupsOf(edgeMeasures, groups),
    fromEdges: percentOf(
      sum(samples, (sample) => sample.peerBlocks),
      sum(samples, (sample) => sample.dueBlocks),
    ),
    offload: offload({ ...usage, neededBytes: sum(samples, (sample) => sample.deliveredBytes) }, continuityOf(samples)),
    cloudBytes: usage.cloudBytes,
    floorBytes,
    duplicateBytes: sum(samples, (sample) => sample.duplicateBytes),
    crossZoneBytes: {
      betweenEdges,
      fromCloud: usage.cloudBytes,
      total: betweenEdges + usage.cloudBytes,
      floor: Math.round(sum(samples, (sample) => sample.zoneFloorBytes)),
    },
    ...controlTotalsOf(samples),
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

function usageOf(samples: readonly Sample[]): Usage {
  return {
    hours: samples.length / 3600,
    podHours: sum(samples, ({ pods, standingPods }) => standingPods + pods.angels + pods.helpers) / 3600,
    cloudBytes: sum(samples, ({ cloudBytes }) => sum(CLOUD_ROLES, (role) => cloudBytes[role])),
    storeBlocks: sum(samples, ({ storeBlocks }) => storeBlocks),
    bucketWrites: sum(samples, ({ bucketWrites }) => bucketWrites),
    neededBytes: Math.round(sum(samples, ({ neededBytes }) => neededBytes)),
  };
}

function delaysOf(samples: readonly Sample[]): Point["delayMs"] {
  return { median: delayPercentile(samples, 0.5), p99: delayPercentile(samples, 0.99) };
}
