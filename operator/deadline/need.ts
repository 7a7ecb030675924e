// The angels' rule, for pods that come in whole units and take time to start.
import { angelBpsFor, angelYield, boundOf, floorOf, transferMs, type Bound, type Workload } from "./bound.ts";
import type { Goal } from "./goal.ts";
import { openMsBetween } from "./open-time.ts";

/** The time that an angel's pod is taken to need from being asked for until it sends. */
export const ANGEL_START_MS = 10e3;
/** The transfer aims to end early by a fixed time and a share of its length, since edges do not all end at once. */
const RESERVE = { ms: 1000, share: 0.01, mostMs: 15 * 60e3 };

/** The last pieces are spread too widely for angels to take. They amount to these bytes for each edge, and this time. */
const TAIL = { bytes: 2e6, ms: 2000 };

/** The angels that a transfer has, and those that it waits for. */
export interface Angels {
  readonly sending: number;
  readonly starting: number;
  readonly startMs: number;
}

/** The time within the hours in which a transfer that began at `beganMs` should now end. It may be negative. */
export function targetMs({ hours, deadlineMs = Infinity }: Goal, beganMs: number, nowMs: number): number {
  if (deadlineMs === Infinity) return Infinity;
  const reserveMs = RESERVE.ms + RESERVE.share * openMsBetween(hours, beganMs, deadlineMs);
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
