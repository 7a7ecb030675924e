import type { Traffic } from "../../proto/generated/halocast/v1/report.ts";
import type { Prices } from "./limits.ts";

/** The percentage of blocks that edges had by their deadline; nothing while no blocks flow. */
export function continuity(traffic: Traffic | undefined): number | undefined {
  const blocks = traffic ? traffic.onTimeBlocks + traffic.missedBlocks : 0;
  return traffic && blocks > 0 ? (100 * traffic.onTimeBlocks) / blocks : undefined;
}

/** The percentage of the edges' bytes that did not come from the cloud. */
export function offload(traffic: Traffic | undefined): number | undefined {
  return traffic?.neededBytes ? Math.max(0, 100 * (1 - traffic.cloudBytes / traffic.neededBytes)) : undefined;
}

/** Traffic among cloud pods is free, and edges are the user's own machines. */
export function costPerHour(traffic: Traffic | undefined, cloudPods: number, prices: Prices): number {
  const podCost = cloudPods * prices.podPerHour;
  if (!traffic?.windowMs) return podCost;
  return podCost + (transferCost(traffic.cloudBytes, traffic.storeBlocks, prices) * 3600e3) / traffic.windowMs;
}

export function transferCost(bytes: number, requests: number, prices: Prices): number {
  return (bytes / 1e9) * prices.egressPerGB + (requests / 1e4) * prices.per10kRequests;
}
