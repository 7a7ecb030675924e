// Says whether a deadline will be met, and if not, what binds.
import { formatRate } from "../../common/base/units.ts";
import { counted, timestamp } from "../../common/base/wording.ts";
import type { Bound } from "./bound.ts";
import type { Estimate } from "./estimate.ts";
import type { Goal } from "./goal.ts";
import { LAST_MS } from "./need.ts";
import { afterOpenMs } from "./open-time.ts";

/** A finish further off than this is as good as none, and is not given. */
const NEVER_MS = 100 * 365 * 86_400e3;

export type Verdict = "NoDeadline" | "Complete" | "OnSchedule" | "Impossible" | "Missed" | "EdgesMissing" | "Unknown";
export type Binding = "Source" | "Origin" | "SlowestEdge" | "AngelsMax" | "AngelsNotStarting" | "Network";

export interface Outlook {
  readonly verdict: Verdict;
  readonly message: string;
  /** What keeps the transfer from ending sooner than `earliestFinishMs`. It is given if that is too late. */
  readonly binds?: Binding | undefined;
  /** When the receiving edges will have the files, and when they could with every angel that is allowed. */
  readonly expectedFinishMs?: number | undefined;
  readonly earliestFinishMs?: number | undefined;
}

export interface Prospects extends Omit<Estimate, "measures" | "lagMs"> {
  readonly nowMs: number;
  readonly isComplete: boolean;
  /** Times within the hours: the one that is planned, and the least that is possible. */
  readonly expectedMs: number;
  readonly earliest: Bound;
  /** The angels that the deadline needs, and those that were asked for long ago and do not send. */
  readonly neededAngels: number;
  readonly stuckAngels: number;
  /** Whether the angels cannot send what they are allowed to, so that more would not help. */
  readonly areAngelsIdle: boolean;
  readonly slowestName?: string | undefined;
}

export function outlookOf(goal: Goal, prospects: Prospects): Outlook {
  const { workload, isSizeKnown, strandedEdges, nowMs } = prospects;
  const { deadlineMs } = goal;
  if (prospects.isComplete) return { verdict: "Complete", message: "Every expected edge has the files." };

  const finishAfter = (ms: number): number | undefined =>
    workload.edges > 0 && ms < NEVER_MS ? afterOpenMs(goal.hours, nowMs, ms) : undefined;
  const earliestFinishMs = finishAfter(prospects.earliest.ms);
  const expectedFinishMs = isSizeKnown ? finishAfter(prospects.expectedMs) : undefined;
  const outlook = (verdict: Verdict, message: string, binds?: Binding): Outlook => ({
    verdict,
    message: message.trim(),
    binds,
    expectedFinishMs,
    earliestFinishMs,
  });
  const expected = expectedFinishMs === undefined ? "" : `should have the files at ${timeOf(expectedFinishMs)}`;
  if (deadlineMs === undefined) return outlook("NoDeadline", "There is no deadline.");

  const stranded = strandedEdges > 0 ? `${counted(strandedEdges, "edge")} cannot receive the files now.` : "";
  const isPast = nowMs > deadlineMs;
  if (!isPast && workload.sourceBps === 0 && workload.unsentBytes > 0)
    return outlook("Unknown", "The source is not sending yet.");
  if (workload.edges > 0 && (isPast || (earliestFinishMs ?? Infinity) > deadlineMs)) {
    const binds = bindingOf(prospects);
    const late = `The deadline ${timestamp(deadlineMs)} ${isPast ? "has passed" : "cannot be met"}.`;
    const possible = isSizeKnown ? "possible" : "possible for the bytes that are read so far";
    const earliest = earliestFinishMs ? `The earliest time ${possible} is ${timeOf(earliestFinishMs)}.` : "";
    const parts = [late, earliest, binds && causeOf(binds, goal, prospects), stranded];
    return outlook(isPast ? "Missed" : "Impossible", parts.filter(Boolean).join(" "), binds);
  }
  if (isPast) return outlook("Missed", `The deadline ${timestamp(deadlineMs)} has passed. ${stranded}`);
  if (stranded) return outlook("EdgesMissing", `${stranded} ${expected && `The others ${expected}.`}`);
  if (workload.edges === 0) return outlook("Unknown", "No edge has joined yet.");
  if (!expected) return outlook("Unknown", "An origin states no size, so the time is unknown until it has been read.");
  return outlook("OnSchedule", `Every edge ${expected}.`);
}

/** Writes a finish, rounded up so that it can be copied as a deadline. */
function timeOf(atMs: number): string {
  return timestamp(Math.ceil(atMs / 1000) * 1000);
}

function bindingOf({ earliest, workload, isOriginSlower, stuckAngels, areAngelsIdle }: Prospects): Binding | undefined {
  if (earliest.term === "Source") return isOriginSlower ? "Origin" : "Source";
  if (earliest.term === "SlowestEdge") return "SlowestEdge";
  if (earliest.ms < LAST_MS) return undefined;
  if (areAngelsIdle || workload.edges < 2) return "Network";
  return stuckAngels > 0 ? "AngelsNotStarting" : "AngelsMax";
}

function causeOf(binds: Binding, { angels }: Goal, prospects: Prospects): string {
  const { workload, neededAngels, stuckAngels, slowestName } = prospects;
  switch (binds) {
    case "Source":
      return `The source binds: it must send every byte once, at ${formatRate(workload.sourceBps)}. Raise spec.source.upload.`;
    case "Origin":
      return `The origin binds: the source reads it at ${formatRate(workload.sourceBps)}. Use a faster origin.`;
    case "SlowestEdge":
      return `The slowest edge${slowestName ? `, ${slowestName},` : ""} binds: angels cannot speed up its download.`;
    case "Network":
      return "The edges' links bind: they take no more from angels. Check their uploads, downloads and NATs.";
    case "AngelsNotStarting":
      return `The angels bind: ${stuckAngels} of them did not start. Check their pods.`;
    case "AngelsMax": {
      const isEnough = Number.isFinite(neededAngels) && neededAngels > angels.max;
      const remedy = isEnough ? `Raise it to ${neededAngels}, or raise` : "Raise it, or";
      return `spec.angels.max binds: it allows ${counted(angels.max, "angel")} of ${formatRate(angels.uploadBps)}. ${remedy} spec.angels.upload.`;
    }
  }
}
