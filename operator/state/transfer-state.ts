import type { DistributionStatus } from "../api/distribution-status.ts";
import type { Outlook } from "../deadline/outlook.ts";
import type { SteeringMemory } from "../deadline/steer.ts";
import { adopt, type Fleet } from "./fleet.ts";
import type { ObservedTransfer } from "./observed.ts";
import { openTransferLedger, type RunningTransferLedger } from "./transfer-ledger.ts";

/** What is known of one version. Invariant: a release is never taken back. */
export interface VersionState {
  readonly name: string;
  /** Whether some edge has had a piece of the version, and so has pages of its manifest. */
  readonly wasSent?: boolean | undefined;
  readonly releasedAtMs?: number | undefined;
  readonly completedAtMs?: number | undefined;
  /** Why the version has failed, as the source last said. A missing file or a refused password may yet be mended. */
  readonly failure?: string | undefined;
  /** The latest step of the loop that rents angels: its memory, its verdict, and each angel's upload. */
  readonly steering?: { readonly memory: SteeringMemory; readonly outlook: Outlook; readonly angelBps: number };
}

/** What one pass over a distribution leaves for the next. It is never edited. */
export interface TransferState extends Fleet {
  readonly version: VersionState;
  /** The edges that were last known to be expected. */
  readonly expected: readonly string[] | undefined;
  readonly runningLedger: RunningTransferLedger;
  readonly lastDecision: DistributionStatus["lastDecision"];
  /** When this operator first saw the distribution, and when the source last answered. */
  readonly foundAtMs: number;
  readonly heardAtMs: number;
}

/** Rebuilds the state from the pods and the status, for a new distribution or an operator that has become the leader. */
export function recoverTransfer(
  version: string,
  observed: ObservedTransfer,
  status: DistributionStatus | undefined,
): TransferState {
  const { nowMs } = observed;
  const msOf = (time: string | undefined): number | undefined => (time === undefined ? undefined : Date.parse(time));
  return {
    members: adopt(observed),
    released: [],
    version: {
      name: status?.version ?? version,
      wasSent: (status?.progress ?? 0) > 0 || status?.completionTime !== undefined,
      releasedAtMs: msOf(status?.releaseTime),
      completedAtMs: msOf(status?.completionTime),
      failure: status?.failure,
    },
    expected: undefined,
    // The current pods are taken to have run for the whole time in which no operator did.
    runningLedger: { ledger: status?.ledger ?? openTransferLedger(nowMs), atMs: msOf(status?.observedTime) ?? nowMs },
    lastDecision: status?.lastDecision,
    foundAtMs: nowMs,
    heardAtMs: nowMs,
  };
}

/** Whether every expected edge shows the files. A report that lacks some of them is from before they were expected. */
export function isDistributed({ report }: ObservedTransfer, expected: readonly string[] | undefined): boolean {
  const { edges = 0, releasedEdges = 0 } = report?.transfer ?? {};
  return expected !== undefined && edges > 0 && edges >= expected.length && releasedEdges >= edges;
}
