import type { DecisionRecord } from "../api/status.ts";
import { POD_KINDS, type FleetSize, type PodKind } from "../scaling/limits.ts";
import type { Decision } from "../scaling/thresholds.ts";
import { counted, round, timestamp } from "../../common/base/wording.ts";

/** Describes, for the status, a change that `min`, `max`, `standby` or the schedule has forced. */
export function boundsRecord(kind: PodKind, change: number, cause: string, nowMs: number): DecisionRecord {
  const [action, step] = change > 0 ? (["Add", "Added"] as const) : (["Remove", "Removed"] as const);
  const message = `${step} ${counted(Math.abs(change), kind)}: ${cause}.`;
  return { time: timestamp(nowMs), action, message };
}

/** Describes, for the status, a decision by the thresholds. */
export function thresholdRecord(decision: Decision, before: FleetSize, edges: number, nowMs: number): DecisionRecord {
  const { action, fleet, reach } = decision;
  const numbers = {
    edges,
    bandwidthReach: round(reach.bandwidth, 1),
    deadlineReach: round(reach.deadline, 1),
    breakEven: round(decision.breakEven, 1),
    gain: round(decision.gain, 1),
  };
  const pods = POD_KINDS.filter((kind) => fleet[kind] !== before[kind])
    .map((kind) => counted(Math.abs(fleet[kind] - before[kind]), kind))
    .join(" and ");
  const step = { Add: `Added ${pods}`, Remove: `Removed ${pods}`, Hold: "No change" }[action];
  const message = `${step}: ${capacity(numbers)}.${shortfallNote(decision, edges > numbers.deadlineReach)}`;
  return { time: timestamp(nowMs), action, message, ...numbers };
}

/** What the swarm could do before the decision. The latency is named only where it is what limits the swarm. */
function capacity(numbers: Record<"edges" | "bandwidthReach" | "deadlineReach", number>): string {
  const { edges, bandwidthReach, deadlineReach } = numbers;
  const limit = deadlineReach < Math.min(edges, bandwidthReach) ? " within the latency" : "";
  return `the swarm can carry ${counted(Math.floor(deadlineReach), "edge")}${limit} and has ${edges}`;
}

function shortfallNote({ action, limit }: Decision, isShort: boolean): string {
  if (!isShort) return "";
  if (limit) return " A limit holds scaling back; see the condition ScalingLimited.";
  return action === "Add"
    ? " The store serves the rest meanwhile."
    : " The store serves the rest, for less than a pod costs.";
}
