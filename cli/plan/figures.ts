import { counted, round } from "../../common/base/wording.ts";
import { limitsOf } from "../../operator/api/scaling-limits.ts";
import type { Sites } from "../../operator/api/schedule.ts";
import type { Channel, ChannelSpec } from "../../operator/api/schema.ts";
import type { Audience, Viewing } from "../../operator/forecast/audience.ts";
import { forecastChannel, type ChannelForecast } from "../../operator/forecast/channel-forecast.ts";
import type { ForecastInputs } from "../../operator/forecast/inputs.ts";
import { isPast, type ScheduledEvent } from "../../operator/forecast/schedule.ts";
import { costsOf, totalOf, type Costs, roundedCosts } from "../../operator/scaling/costs.ts";
import { bucketLoad, type BucketLoad, bucketWarnings } from "./bucket-load.ts";
import {
  assumptionsOf,
  capacityWarnings,
  continuityOf,
  roughnessWarnings,
  sourceWarnings,
  viewingAssumptions,
} from "./caveats.ts";

/** What `--json` prints. Streams are whole copies of the stream, and costs are for an hour. */
export interface Plan {
  readonly name: string;
  readonly edges: number;
  /** Those of `edges` that watch at once. Absent unless the channel is delivered on demand. */
  readonly watchingEdges: number | undefined;
  readonly sites: Sites | undefined;
  /** The edges beyond what one source holds. The other figures are as if the source held them all. */
  readonly refusedEdges: number;
  readonly sources: number;
  readonly portals: number;
  readonly angels: number;
  readonly helpers: number;
  readonly stripes: number;
  /** The dimension of the hypercube, if the edges can form one. */
  readonly dimension: number | undefined;
  readonly vertices: number | undefined;
  readonly maxHops: number;
  /** `peers`, `cloud` and `missing` add up to the edges that watch. `store` is a part of `cloud`. */
  readonly streams: Readonly<Record<"peers" | "cloud" | "store" | "missing" | "floor", number>>;
  /** Absent without a bucket. */
  readonly bucket: BucketLoad | undefined;
  /** The percentage of the bytes that the edges need which come from peers. */
  readonly offload: number;
  readonly costPerHour: number;
  readonly costs: Costs;
  readonly raise: ChannelForecast["raise"];
  /** The pods that `scaling.schedule` will rent for each of its events. */
  readonly schedule: readonly ScheduledPods[];
  readonly assumptions: readonly string[];
  readonly warnings: readonly string[];
}

interface ScheduledPods extends Audience, Pick<Plan, "angels" | "helpers" | "raise" | "refusedEdges"> {
  readonly start: string;
  /** The event's `hold` has ended, so it rents no pods. */
  readonly past: boolean;
}

/**
 * Plans for one audience, and also checks the others that the spec expects: `edge.replicas`, and each event that is not
 * past. `isShort` says that in one of them some edges would be refused, or miss the continuity target.
 */
export function planFor(
  { metadata, spec }: Channel,
  audience: Audience & Viewing,
  delayMs: number | undefined,
  nowMs: number,
): { planned: Plan; inputs: ForecastInputs; isShort: boolean } {
  const forecast = forecastChannel(spec, audience, delayMs);
  const { inputs, fleet, stripes, cube, maxHops, streams, floor, hour, raise, refusedEdges } = forecast;
  const { edges, sites } = audience;
  const { cloud, store, missing } = streams;
  const peers = Math.max(0, inputs.edges - cloud - missing);
  const bucket = spec.store.bucket && bucketLoad(inputs, limitsOf(spec), store, spec.store.bucket.shards ?? 1);
  const costs = costsOf(hour, spec.cost);
  const schedule = spec.scaling.schedule ?? [];
  const events = new Map(
    schedule.filter((event) => !isPast(event, nowMs)).map((event) => [event, forecastChannel(spec, event)]),
  );
  const replicas = spec.edge.replicas ? forecastChannel(spec, { edges: spec.edge.replicas }) : undefined;
  const ownWarnings = capacityWarnings(spec, forecast);
  // The audience of the plan is often one of the others, whose warnings are then not repeated.
  const about = (subject: string, warnings: string[]): string[] =>
    warnings.filter((warning) => !ownWarnings.includes(warning)).map((warning) => `${subject}: ${warning}`);
  const planned = {
    name: metadata.name,
    edges,
    watchingEdges: spec.edge.delivery === "OnDemand" ? inputs.edges : undefined,
    sites,
    refusedEdges,
    sources: spec.source.replicas,
    portals: spec.portal?.replicas ?? 0,
    angels: fleet.angel,
    helpers: fleet.helper,
    stripes,
    dimension: cube?.dimension,
    vertices: cube?.vertices,
    maxHops,
    streams: {
      peers: round(peers, 2),
      cloud: round(cloud, 2),
      store: round(store, 2),
      missing: round(missing, 2),
      floor: round(floor, 2),
    },
    bucket,
    offload: round((100 * peers) / inputs.edges, 1),
    costPerHour: round(totalOf(costs), 4),
    costs: roundedCosts(costs),
    raise,
    schedule: schedule.map((event) => scheduledPods(event, events.get(event))),
    assumptions: [...assumptionsOf(forecast), ...viewingAssumptions(spec, audience)],
    warnings: [
      ...ownWarnings,
      ...about(`With the ${spec.edge.replicas} edges of spec.edge.replicas`, replicas ? sourceWarnings(replicas) : []),
      ...[...events].flatMap(([event, expected]) =>
        about(`At the event of ${event.start}, with ${counted(event.edges, "edge")}`, capacityWarnings(spec, expected)),
      ),
      ...roughnessWarnings(spec, forecast, [...events.keys()]),
      ...bucketWarnings(bucket),
    ],
  };
  const isShort =
    [forecast, ...events.values()].some((each) => missesTarget(spec, each)) || Boolean(replicas?.refusedEdges);
  return { planned, inputs, isShort };
}

function scheduledPods({ start, edges, sites }: ScheduledEvent, forecast: ChannelForecast | undefined): ScheduledPods {
  const { fleet = { angel: 0, helper: 0 }, raise = {}, refusedEdges = 0 } = forecast ?? {};
  return { start, past: !forecast, edges, sites, refusedEdges, angels: fleet.angel, helpers: fleet.helper, raise };
}

function missesTarget(spec: ChannelSpec, forecast: ChannelForecast): boolean {
  return forecast.refusedEdges > 0 || continuityOf(forecast) < spec.qos.continuity;
}
