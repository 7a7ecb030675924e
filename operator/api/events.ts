import type { ResourceStatus } from "./resources.ts";
import { isTrouble, type Condition, type DecisionRecord } from "./status.ts";

/** Something that happened to a resource. In a cluster it becomes an Event. */
export interface ChannelEvent {
  readonly type: "Normal" | "Warning";
  readonly reason: string;
  readonly message: string;
}

export const SCALING_REASONS = { Add: "ScaledUp", Remove: "ScaledDown" } as const;

export const TAKEOVER_REASON = "SourceTookOver";

export function decisionEvents(decision: DecisionRecord | undefined): ChannelEvent[] {
  if (!decision || decision.action === "Hold") return [];
  return [{ type: "Normal", reason: SCALING_REASONS[decision.action], message: decision.message }];
}

/** The Events for changed conditions: a warning for each new trouble, and a normal Event when it is over. */
export function conditionEvents(before: ResourceStatus | undefined, after: ResourceStatus): ChannelEvent[] {
  return after.conditions.flatMap((condition): ChannelEvent[] => {
    const { type, status, reason, message } = condition;
    const old = before?.conditions.find((one) => one.type === type);
    if (old?.reason === reason || status === "Unknown") return [];
    if (isTrouble(condition)) return isQuiet(condition) ? [] : [{ type: "Warning", reason, message }];
    const isNews = type === "Suspended" || type === "Ready" || (old !== undefined && isTrouble(old));
    return isNews ? [{ type: "Normal", reason, message }] : [];
  });
}

function isQuiet({ reason }: Condition): boolean {
  return [
    "PodsNotReady",
    "Settling",
    "EdgesJoining",
    "Suspended",
    "StandbyStarting",
    "Transferring",
    "WaitingForPool",
    "OutsideHours",
  ].includes(reason);
}
