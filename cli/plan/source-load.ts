// How much of its one core a source spends on its peers' heartbeats. The figures are from `npm run bench -- joins`.
import { MAX_PEERS } from "../../common/model/channel-limits.ts";
import { heartbeatIntervalMs } from "../../common/model/peer-timing.ts";

const CPU_MS_PER_HEARTBEAT = 0.091;
/** The share of the core that does not depend on heartbeats. With 5,000 of them a second, the total is 56%. */
const BASE_LOAD = 0.105;
/** The highest acceptable load. The rest of the core is for joins and repairs, and allows for a slower machine. */
const MOST_LOAD = 0.8;

export interface SourceOverload {
  /** The share of a core that the source would need, which may be over 1. */
  readonly load: number;
  readonly heartbeatMs: number;
  /** The least latency, in whole seconds, at which the source has enough to spare. */
  readonly neededLatencySeconds: number;
}

/** Estimates the source's load with this many peers. Returns nothing if the source has enough CPU to spare. */
export function sourceOverload(peers: number, latencyMs: number): SourceOverload | undefined {
  const admitted = Math.min(peers, MAX_PEERS);
  const loadAt = (ms: number): number => BASE_LOAD + (admitted * CPU_MS_PER_HEARTBEAT) / heartbeatIntervalMs(ms);
  if (loadAt(latencyMs) <= MOST_LOAD) return undefined;
  // Heartbeats are no rarer at a latency above 4 s.
  const neededLatencySeconds = [2, 3].find((seconds) => loadAt(1000 * seconds) <= MOST_LOAD) ?? 4;
  return { load: loadAt(latencyMs), heartbeatMs: heartbeatIntervalMs(latencyMs), neededLatencySeconds };
}
