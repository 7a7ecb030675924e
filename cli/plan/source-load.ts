// How much of its one core a source spends on its peers' heartbeats. The figures are from `npm run bench -- joins`.
import { MAX_PEERS } from "../../common/model/channel-limits.ts";
import { heartbeatIntervalMs } from "../../common/model/peer-timing.ts";

const CPU_MS_PER_HEARTBEAT = 0.091;
/** The share of the core that does not depend on heartbeats. With 5,000 of them a second, the total is 56%. */
const BASE_LOAD = 0.105;
/** The highest acceptable load. The rest of the core is for joins and repairs, and allows for a slower machine. */
const MOST_LOAD = 0.8;

/** Warns if the source would have too little CPU to spare with this many peers. */
export function sourceLoadWarnings(peers: number, latencyMs: number): string[] {
  const admitted = Math.min(peers, MAX_PEERS);
  const loadAt = (ms: number): number => BASE_LOAD + (admitted * CPU_MS_PER_HEARTBEAT) / heartbeatIntervalMs(ms);
  const load = loadAt(latencyMs);
  if (load <= MOST_LOAD) return [];
  // Heartbeats are no rarer at a latency above 4 s.
  const neededSeconds = [2, 3].find((seconds) => loadAt(1000 * seconds) <= MOST_LOAD) ?? 4;
  const effect =
    load > 1 ? "It can use only one, so it would fall behind." : "That leaves too little for joins and repairs.";
  return [
    `At this latency each edge sends a heartbeat every ${Math.round(heartbeatIntervalMs(latencyMs))} ms, and the source would need about ${Math.round(100 * load)}% of a core. ${effect} Raise spec.qos.latency to ${neededSeconds}s.`,
  ];
}
