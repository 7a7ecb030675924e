import { round } from "../../common/base/wording.ts";
import type { Traffic } from "../../proto/generated/halocast/v1/report.ts";
import type { Counters } from "../../proto/generated/halocast/v1/session.ts";
import type { Prices } from "./limits.ts";

export const HOUR_MS = 3600e3;

/** What a channel has used, or would use in an hour. Traffic among cloud pods is free, and edges are the user's own. */
export interface Usage extends Pick<Counters, "cloudBytes" | "storeBlocks" | "bucketWrites" | "neededBytes"> {
  readonly hours: number;
  readonly podHours: number;
}

export interface Costs {
  readonly pods: number;
  readonly egress: number;
  readonly requests: number;
  /** The least that the channel could cost without peers: one origin pod, from which every edge pulls the stream. */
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
    traffic?.windowMs ? (traffic[count] * HOUR_MS) / traffic.windowMs : 0;
  return {
    hours: 1,
    podHours: cloudPods,
    cloudBytes: hourly("cloudBytes"),
    storeBlocks: hourly("storeBlocks"),
    bucketWrites: hourly("bucketWrites"),
    neededBytes: hourly("neededBytes"),
  };
}

export function costsOf(usage: Usage, prices: Prices): Costs {
  return {
    pods: usage.podHours * prices.podPerHour,
    egress: transferCost(usage.cloudBytes, 0, prices),
    requests: transferCost(0, usage.storeBlocks, prices) + (usage.bucketWrites / 1e4) * prices.per10kWrites,
    withoutPeers: usage.hours * prices.podPerHour + transferCost(usage.neededBytes, 0, prices),
  };
}

export function eachCost(valueFor: (part: keyof Costs) => number): Costs {
  const [pods, egress, requests] = [valueFor("pods"), valueFor("egress"), valueFor("requests")];
  return { pods, egress, requests, withoutPeers: valueFor("withoutPeers") };
}

export function roundedCosts(costs: Costs): Costs {
  return eachCost((part) => round(costs[part], 4));
}

export function totalOf({ pods, egress, requests }: Omit<Costs, "withoutPeers">): number {
  return pods + egress + requests;
}

/** The price of bytes from the cloud and of requests to the store. */
export function transferCost(bytes: number, requests: number, prices: Prices): number {
  return (bytes / 1e9) * prices.egressPerGB + (requests / 1e4) * prices.per10kRequests;
}
