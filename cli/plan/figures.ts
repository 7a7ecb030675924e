import type { Channel, ChannelSpec } from "../../operator/channel/schema.ts";
import { roundedCosts } from "../../operator/reconcile/account.ts";
import { limitsOf } from "../../operator/reconcile/numbers.ts";
import { outlookOf, type Outlook } from "../../operator/reconcile/outlook.ts";
import { round } from "../../operator/reconcile/wording.ts";
import type { Audience, Sites } from "../../operator/scaling/audience.ts";
import { bucketLoad, type BucketLoad } from "../../operator/scaling/bucket-load.ts";
import type { Prospect } from "../../operator/scaling/forecast.ts";
import { costsOf, totalOf, type Costs } from "../../operator/scaling/ledger.ts";
import { assumptionsOf, bucketWarnings, capacityWarnings, roughnessWarnings } from "./caveats.ts";

/** What `--json` prints. Streams are whole copies of the stream, and costs are for an hour. */
export interface Plan {
  readonly name: string;
  readonly edges: number;
  readonly sites: Sites | undefined;
  /** Those beyond what one source holds. The other figures are as if it held them all. */
  readonly refusedEdges: number;
  readonly angels: number;
  readonly helpers: number;
  readonly stripes: number;
  /** Of a hypercube, if the edges can form one. */
  readonly dimension: number | undefined;
  readonly vertices: number | undefined;
  readonly maxHops: number;
  /** `peers`, `cloud` and `missing` add up to the edges. `store` is a part of `cloud`. */
  readonly streams: Readonly<Record<"peers" | "cloud" | "store" | "missing" | "floor", number>>;
  /** Absent without a bucket. */
  readonly bucket: BucketLoad | undefined;
  /** The percentage of the bytes that the edges need which come from peers. */
  readonly offload: number;
  readonly costPerHour: number;
  readonly costs: Costs;
  readonly raise: Outlook["raise"];
  /** The pods that `scaling.schedule` will rent for each of its events. */
  readonly schedule: readonly ScheduledPods[];
  readonly assumptions: readonly string[];
  readonly warnings: readonly string[];
}

interface ScheduledPods extends Audience, Pick<Plan, "angels" | "helpers" | "raise" | "refusedEdges"> {
  readonly start: string;
}

export function planFor(
  { metadata, spec }: Channel,
  audience: Audience,
  delayMs: number | undefined,
): { planned: Plan; prospect: Prospect } {
  const outlook = outlookOf(spec, audience, delayMs);
  const { prospect, fleet, stripes, cube, maxHops, streams, floor, hour, raise, refusedEdges } = outlook;
  const { edges, sites } = audience;
  const { cloud, store, missing } = streams;
  const peers = Math.max(0, edges - cloud - missing);
  const bucket = spec.store.bucket && bucketLoad(prospect, limitsOf(spec), store, spec.store.bucket.shards ?? 1);
  const costs = costsOf(hour, spec.cost);
  const planned = {
    name: metadata.name,
    edges,
    sites,
    refusedEdges,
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
    offload: round((100 * peers) / edges, 1),
    costPerHour: round(totalOf(costs), 4),
    costs: roundedCosts(costs),
    raise,
    schedule: scheduledPods(spec),
    assumptions: assumptionsOf(outlook),
    warnings: [...capacityWarnings(spec, outlook), ...roughnessWarnings(spec, outlook), ...bucketWarnings(bucket)],
  };
  return { planned, prospect };
}

function scheduledPods(spec: ChannelSpec): ScheduledPods[] {
  return (spec.scaling.schedule ?? []).map(({ start, edges, sites }) => {
    const { fleet, raise, refusedEdges } = outlookOf(spec, { edges, sites });
    return { start, edges, sites, refusedEdges, angels: fleet.angel, helpers: fleet.helper, raise };
  });
}
