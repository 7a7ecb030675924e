import { round } from "../../common/base/wording.ts";
import type { Traffic } from "../../proto/generated/halocast/v1/report.ts";
import type { Counters } from "../../proto/generated/halocast/v1/session.ts";
import type { Prices } from "./limits.ts";

export const HOUR_MS = 3600e3;

/** What a channel has used, or would use in an hour. Traffic among cloud pods is free, and edges are the user's own. */
export interface Usage extends Pick<
  Counters,
  "cloudBytes" | "storeBlocks" | "bucketWrites" | "neededBytes" | "portalBytes" | "cdnBytes"
> {
  readonly hours: number;
  readonly podHours: number;
}

export interface Costs {
  readonly pods: number;
  readonly egress: number;
  readonly requests: number;
  /** An estimate for the bytes that viewers took from the company's CDN. It is absent if there are none. */
  readonly cdn?: number | undefined;
  /**
   * The least that the channel could cost without peers: one origin pod, from which every edge pulls the stream. Viewers
   * who have no edge cost the same either way.
   */
  readonly withoutPeers: number;
}

/** The percentage of blocks that edges had by their deadline; nothing while no blocks flow. */
export function continuity(traffic: Traffic | undefined): number | undefined {
  const blocks = traffic ? traffic.onTimeBlocks + traffic.missedBlocks : 0;
  return traffic && blocks > 0 ? (100 * traffic.onTimeBlocks) / blocks : undefined;
}

/**
 * The percentage of the stream that edges got from their peers. `neededBytes` counts only the blocks that arrived, so
 * the peers' share of those is scaled by the continuity: a block that nobody delivered is no offload.
 */
export function offload(
  bytes: Pick<Usage, "cloudBytes" | "neededBytes"> | undefined,
  continuityPercent = 100,
): number | undefined {
  return bytes?.neededBytes ? Math.max(0, continuityPercent * (1 - bytes.cloudBytes / bytes.neededBytes)) : undefined;
}

/** Scales the usage in the traffic's window up to an hour. */
export function hourLike(traffic: Traffic | undefined, cloudPods: number): Usage {
  const hourly = (count: keyof Traffic): number =>
    traffic?.windowMs ? ((traffic[count] ?? 0) * HOUR_MS) / traffic.windowMs : 0;
  return {
    hours: 1,
    podHours: cloudPods,
    cloudBytes: hourly("cloudBytes"),
    storeBlocks: hourly("storeBlocks"),
    bucketWrites: hourly("bucketWrites"),
    neededBytes: hourly("neededBytes"),
    portalBytes: hourly("portalBytes"),
    cdnBytes: hourly("cdnBytes"),
  };
}

export function costsOf(usage: Usage, prices: Prices): Costs {
  const { portalBytes = 0, cdnBytes = 0 } = usage;
  const cdn = (cdnBytes / 1e9) * (prices.cdnPerGB ?? prices.egressPerGB);
  return {
    pods: usage.podHours * prices.podPerHour,
    egress: transferCost(usage.cloudBytes + portalBytes, 0, prices),
    requests: transferCost(0, usage.storeBlocks, prices) + (usage.bucketWrites / 1e4) * prices.per10kWrites,
    ...(cdn > 0 && { cdn }),
    withoutPeers: usage.hours * prices.podPerHour + transferCost(usage.neededBytes + portalBytes, 0, prices) + cdn,
  };
}

export function eachCost(valueFor: (part: keyof Costs) => number): Costs {
  const [pods, egress, requests] = [valueFor("pods"), valueFor("egress"), valueFor("requests")];
  const cdn = valueFor("cdn");
  return { pods, egress, requests, ...(cdn > 0 && { cdn }), withoutPeers: valueFor("withoutPeers") };
}

export function roundedCosts(costs: Costs): Costs {
  return eachCost((part) => round(costs[part] ?? 0, 4));
}

export function totalOf({ pods, egress, requests, cdn = 0 }: Omit<Costs, "withoutPeers">): number {
  return pods + egress + requests + cdn;
}

/** The price of bytes from the cloud and of requests to the store. */
export function transferCost(bytes: number, requests: number, prices: Prices): number {
  return (bytes / 1e9) * prices.egressPerGB + (requests / 1e4) * prices.per10kRequests;
}
