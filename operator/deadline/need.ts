// The angels' rule, for pods that come in whole units and take time to start.
import { angelBpsFor, angelYield, boundOf, floorOf, transferMs, type Bound, type Workload } from "./bound.ts";
import type { Goal } from "./goal.ts";
import { openMsBetween } from "./open-time.ts";

/** The time that an angel's pod is taken to need from being asked for until it sends. */
export const ANGEL_START_MS = 10e3;
/** No pod is added for a transfer that will end this soon without it. */
export const LAST_MS = ANGEL_START_MS / 2;
/** The transfer aims to end early by a share of its length. */
const RESERVE = { share: 0.01, mostMs: 15 * 60e3 };
/** It also allows for the last edge's lag. One that is further behind than this share catches up from the others. */
const LAG = { leastMs: 1000, mostShare: 0.1 };

/** The last pieces are spread too widely for angels to take. They amount to these bytes for each edge, and this time. */
const TAIL = { bytes: 2e6, ms: 2000 };

/** The angels that a transfer has, and those that it waits for. */
export interface Angels {
  readonly sending: number;
  readonly starting: number;
  readonly startMs: number;
}

/** The time within the hours in which a transfer that began at `beganMs` should now end. It may be negative. */
export function targetMs({ hours, deadlineMs = Infinity }: Goal, beganMs: number, nowMs: number, lagMs = 0): number {
  if (deadlineMs === Infinity) return Infinity;
  const spanMs = openMsBetween(hours, beganMs, deadlineMs);
  const reserveMs = RESERVE.share * spanMs + Math.max(LAG.leastMs, Math.min(lagMs, LAG.mostShare * spanMs));
  return openMsBetween(hours, nowMs, deadlineMs) - Math.min(RESERVE.mostMs, reserveMs);
}

/** The upload that all angels need now. They must send the theorem's bytes before the transfer's tail begins. */
export function pacedBps(workload: Workload, ms: number): number {
  const tailMs = TAIL.ms + transferMs(TAIL.bytes * workload.edges, workload.swarmBps);
  const tailShare = ms > 0 ? Math.min(1 / 3, tailMs / ms) : 0;
  return Math.min(angelBpsFor(workload, 0), angelBpsFor(workload, ms) / (1 - tailShare));
}

/** The fewest angels that end the work in time, or as soon after it as is possible. It may be Infinity. */
export function angelsFor(workload: Workload, ms: number, uploadBps: number, now: Omit<Angels, "starting">): number {
  const neededBps = pacedBps(workload, ms);
  const shortBps = neededBps - now.sending * uploadBps;
  if (shortBps <= 0) return Math.ceil(neededBps / uploadBps);
  // New angels must make up for the time in which they start. A short transfer allows for a shorter start.
  const spanMs = Math.max(ms, floorOf(workload).ms);
  const lateShare = spanMs > 0 ? Math.min(1 / 3, now.startMs / spanMs) : 0;
  return now.sending + Math.ceil(shortBps / (1 - lateShare) / uploadBps);
}

/** The least time for the work, if every angel sends at this rate from when it has started. */
export function boundWith(workload: Workload, uploadBps: number, { sending, starting, startMs }: Angels): Bound {
  const first = boundOf(workload, sending * uploadBps);
  if (first.term !== "Upload" || first.ms <= startMs || starting === 0) return first;
  const leftBytes = workload.lackingBytes * (1 - startMs / first.ms);
  const allBps = workload.swarmBps + (sending + starting) * uploadBps * angelYield(workload.edges);
  const ms = startMs + transferMs(leftBytes, allBps);
  const floor = floorOf(workload);
  return ms > floor.ms ? { ms, term: "Upload" } : floor;
}
