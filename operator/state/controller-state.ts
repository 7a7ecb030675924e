import type { ChannelStatus, DecisionRecord } from "../api/status.ts";
import type { Calibration } from "../scaling/calibration.ts";
import { startPacing, type Pacing } from "../scaling/pacing.ts";
import type { Decision } from "../scaling/thresholds.ts";
import { openLedger, type RunningLedger } from "./ledger.ts";
import type { EdgeHistory } from "./edge-outages.ts";
import type { Observed } from "./observed.ts";
import { adopt, type Fleet } from "./fleet.ts";
import type { Incumbent } from "./takeover.ts";

/** What one pass over a channel leaves for the next. Invariant: it is never edited; `reconcile` returns a new one. */
export interface ControllerState extends Fleet, EdgeHistory {
  readonly pacing: Pacing;
  readonly runningLedger: RunningLedger;
  readonly calibration?: Calibration;
  /** What scaling last made of the swarm, whether or not it acted. */
  readonly assessment?: Pick<Decision, "limit" | "thresholds">;
  readonly lastDecision: DecisionRecord | undefined;
  /** Since when the pods and the input have all been up. */
  readonly upSinceMs?: number | undefined;
  /** When the source last had input. */
  readonly liveAtMs: number;
  /** When the channel last lacked nothing but input. */
  readonly idleAtMs: number;
  /** When the registrar last answered. */
  readonly heardAtMs: number;
  readonly incumbent?: Incumbent | undefined;
}

/** Rebuilds the state from the pods and the status, for an operator that has just become the leader. */
export function recoverState(observed: Observed, status: ChannelStatus | undefined): ControllerState {
  const { reason } = status?.conditions.find(({ type }) => type === "Ready") ?? {};
  const mayBeLive = reason === "Streaming" || reason === "RegistrarUnreachable" || status?.continuity !== undefined;
  const writtenAtMs = status?.observedTime ? Date.parse(status.observedTime) : observed.nowMs;
  return {
    members: adopt(observed),
    released: [],
    pacing: startPacing(observed.nowMs),
    // The current pods are taken to have run for the whole time in which no operator did.
    runningLedger: status?.ledger ? { ledger: status.ledger, atMs: writtenAtMs } : openLedger(observed.nowMs),
    lastDecision: status?.lastDecision,
    liveAtMs: mayBeLive ? observed.nowMs : -Infinity,
    idleAtMs: reason === "InputMissing" ? observed.nowMs : -Infinity,
    heardAtMs: observed.nowMs,
    incumbent: status?.source?.active
      ? { name: status.source.active, epoch: status.ledger?.counted.epoch ?? 0 }
      : undefined,
  };
}
