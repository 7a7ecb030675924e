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
  const { egress, requests } = trafficCosts(traffic, prices);
  return cloudPods * prices.podPerHour + egress + requests;
}

/** For an hour. */
export function trafficCosts(traffic: Traffic | undefined, prices: Prices): { egress: number; requests: number } {
  return {
    egress: transferCost(hourly(traffic, "cloudBytes"), 0, prices),
    requests: transferCost(0, hourly(traffic, "storeBlocks"), prices),
  };
}

/** An hour of the least that the usual way could cost: one origin pod, from which every edge pulls the stream. */
export function costWithoutPeers(traffic: Traffic | undefined, prices: Prices): number {
  return prices.podPerHour + transferCost(hourly(traffic, "neededBytes"), 0, prices);
}

function hourly(traffic: Traffic | undefined, count: keyof Traffic): number {
  return traffic?.windowMs ? (traffic[count] * 3600e3) / traffic.windowMs : 0;
}

export function transferCost(bytes: number, requests: number, prices: Prices): number {
  return (bytes / 1e9) * prices.egressPerGB + (requests / 1e4) * prices.per10kRequests;
}
