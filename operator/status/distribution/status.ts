import { formatRate } from "../../../common/base/units.ts";
import { timestamp } from "../../../common/base/wording.ts";
import type { DistributionStatus } from "../../api/distribution-status.ts";
import type { Condition } from "../../api/status.ts";
import type { DesiredDistribution } from "../../specs/distribution/desired-distribution.ts";
import { sizeOf } from "../../state/fleet.ts";
import type { Fault, ObservedTransfer } from "../../state/observed.ts";
import { roundedTransferLedger } from "../../state/transfer-ledger.ts";
import type { TransferState } from "../../state/transfer-state.ts";
import { toCondition, type UndatedCondition } from "../conditions.ts";
import { imageStatus } from "../image.ts";
import { refusedConditions } from "../pods.ts";
import { fieldsIgnored, onSchedule, progress, ready, scalingLimited, workloadProgress } from "./conditions.ts";
import { knownBytes, missingEdges, percentOf, slowestEdges } from "./figures.ts";

/** Builds a distribution's status. `before` is the last one, from which conditions keep their transition times. */
export function distributionStatusOf(
  desired: DesiredDistribution,
  observed: ObservedTransfer,
  state: TransferState,
  before: DistributionStatus | undefined,
): DistributionStatus {
  const { distribution, pool, platform } = desired.inputs;
  const { generation } = distribution.metadata;
  const { version } = state;
  const transfer = observed.report?.transfer;
  const bytes = knownBytes(observed);
  const timeOf = (ms: number | undefined): string | undefined =>
    ms === undefined || Number.isNaN(new Date(ms).getTime()) ? undefined : timestamp(ms);
  const dated = (undated: UndatedCondition): Condition =>
    toCondition(undated, before?.conditions ?? [], generation, observed.nowMs);
  const readiness = dated(ready(desired, observed, state));
  const others = [
    ...onSchedule(distribution.spec, observed, state),
    ...scalingLimited(state),
    ...fieldsIgnored(distribution.spec),
    ...progress(desired, observed, readiness),
  ];
  const isReceiving = transfer !== undefined && transfer.receivingEdges > 0 && !version.failure;
  return {
    observedGeneration: generation,
    image: imageStatus(platform, observed, before, () => workloadProgress(desired, observed)),
    pool: pool.metadata.name,
    version: version.name,
    bytes: bytes ?? (before?.version === version.name ? before.bytes : undefined),
    progress: transfer && bytes !== undefined ? percentOf(transfer, bytes) : undefined,
    edges: Math.max(transfer?.edges ?? 0, state.expected?.length ?? 0),
    completeEdges: transfer?.completeEdges,
    releasedEdges: transfer?.releasedEdges,
    angels: sizeOf(state.members).angel,
    rate: isReceiving ? formatRate(transfer.receivedBps) : undefined,
    expectedFinish: transfer && timeOf(version.steering?.outlook.expectedFinishMs),
    releaseTime: timeOf(version.releasedAtMs),
    completionTime: timeOf(version.completedAtMs),
    failure: version.failure,
    slowest: slowestEdges(observed),
    missing: missingEdges(observed),
    lastDecision: state.lastDecision,
    ledger: roundedTransferLedger(state.runningLedger.ledger),
    conditions: [readiness, ...others.map(dated)],
  };
}

/** The status of a distribution that this operator cannot run. It keeps what the next pass recovers its state from. */
export function refusedDistributionStatus(
  fault: Fault,
  generation: number,
  before: DistributionStatus | undefined,
  nowMs: number,
): DistributionStatus {
  const { image, pool, version, releaseTime, completionTime, failure, ledger } = before ?? {};
  const kept = { image, pool, version, releaseTime, completionTime, failure, ledger };
  const conditions = refusedConditions(fault, generation, before?.conditions, nowMs);
  return { observedGeneration: generation, ...kept, edges: 0, angels: 0, conditions };
}

/** The status without the figures that drift all the time. Two statuses with the same digest need no new write. */
export function distributionStatusDigest(status: DistributionStatus): string {
  const { observedGeneration, image, pool, version, angels, releaseTime, completionTime, conditions } = status;
  const verdicts = conditions.map(({ type, status, reason }) => [type, status, reason]);
  const images = [image?.name, image?.state, image?.waitsFor];
  return JSON.stringify([observedGeneration, images, pool, version, angels, releaseTime, completionTime, verdicts]);
}
