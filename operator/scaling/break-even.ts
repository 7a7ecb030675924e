import { transferCost } from "./costs.ts";
import type { Limits, PodKind } from "./limits.ts";
import type { Swarm } from "./swarm.ts";

/**
 * CLive's δ (equation 4.6), in whole streams: the shortfall at which a pod costs the same as the store. It is capped
 * so that the store keeps half of its upload for failures, after what it relays for a weak source.
 */
export function breakEven(swarm: Pick<Swarm, "bitrateBps" | "blocksPerSecond">, kind: PodKind, limits: Limits): number {
  const { prices } = limits;
  const streamBytes = transferCost((swarm.bitrateBps / 8) * 3600, 0, prices);
  const streamRequests = transferCost(0, swarm.blocksPerSecond * 3600, prices);
  const podStreams = limits.pods[kind].uploadBps / swarm.bitrateBps;
  // CLive charges a pod for its whole upload. It really sends the bytes that the store would have, so those cancel.
  const streams =
    limits.policy === "CLive"
      ? (prices.podPerHour + podStreams * streamBytes) / (streamBytes + streamRequests)
      : prices.podPerHour / streamRequests;
  const cap = Math.max(0, limits.storeUploadBps / 2 - relayedBps(swarm.bitrateBps, limits)) / swarm.bitrateBps;
  // A pod that cannot carry its own break-even never pays for itself.
  if (limits.policy === "Adaptive" && streams > podStreams) return cap;
  return Number.isNaN(streams) ? 0 : Math.min(streams, cap);
}

/** The most streams that the store can send to edges. */
export function storeStreams(bitrateBps: number, limits: Limits): number {
  return Math.max(0, limits.storeUploadBps - relayedBps(bitrateBps, limits)) / bitrateBps;
}

function relayedBps(bitrateBps: number, { sourceUploadBps }: Limits): number {
  return Math.max(0, 2 * bitrateBps - sourceUploadBps);
}
