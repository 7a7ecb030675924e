import { backoffMs } from "../../common/base/backoff.ts";
import type { PodKind } from "../scaling/limits.ts";
import type { Observation, ObservedPod } from "./observed.ts";

/** How long a pod may be out of the swarm. It is long enough for a crashed container to restart in place. */
const ABSENCE_MS = 15_000;
/** How long a new pod has to join the swarm. It is long enough to pull the image. */
const JOIN_MS = 120_000;
const REPLACEMENT = { firstMs: 10_000, longestMs: 300_000 };

/** What a pass knows of rented pods, whatever resource they serve. */
export interface ObservedFleet extends Observation {
  /** The registrar's age, and the pods that have joined it. */
  readonly report: { ageMs: number; pods: readonly { id: string; children: number }[] } | undefined;
  readonly nowMs: number;
}

/** An angel or a helper that a resource wants, whether or not its pod exists yet. */
export interface FleetMember {
  readonly name: string;
  readonly kind: PodKind;
  readonly rentedAtMs: number;
  /** When the pod was first seen to have a node. */
  readonly placedAtMs?: number | undefined;
  /** How many pods have failed in this place before this one. */
  readonly failures: number;
  readonly drainingSinceMs?: number;
  /** When the pod was last known to be in the swarm. Absent until it first joins. */
  readonly seenAtMs?: number | undefined;
  /** Why the pod is stuck. A stuck pod is no capacity. */
  readonly problem?: string | undefined;
}

/**
 * Updates a member from what is observed of its pod. A problem stays until the pod works, so that a pod which cycles
 * between errors is neither counted nor reported anew each time.
 */
export function diagnose(member: FleetMember, observed: ObservedFleet): FleetMember {
  const { report, refusals = [], nowMs } = observed;
  const pod = podOf(member, observed);
  const isSeen = report ? report.pods.some(({ id }) => id === member.name) : member.seenAtMs !== undefined;
  const seenAtMs = isSeen ? nowMs : member.seenAtMs;
  const placedAtMs = pod?.node === undefined ? undefined : (member.placedAtMs ?? nowMs);
  const found = refusals.find(({ name }) => name === member.name)?.message ?? pod?.problem;
  if (found === undefined && (report ? isSeen : pod?.ready))
    return { ...member, seenAtMs, placedAtMs, problem: undefined };
  // A pod cannot be blamed for not joining a registrar that is down, or has only just come back.
  const isLate = seenAtMs === undefined && Math.min(report?.ageMs ?? 0, nowMs - member.rentedAtMs) > JOIN_MS;
  const problem = found ?? member.problem ?? (isLate ? "has not joined in two minutes" : undefined);
  return { ...member, seenAtMs, placedAtMs, problem };
}

export interface Loss {
  readonly cause: string;
  /** What the replacement starts with. After a second failure, it is not counted on until it works. */
  readonly inherited: Pick<FleetMember, "failures" | "problem">;
}

/** Why a pod must be replaced, if it must. One that waits for a node or for quota is left to wait. */
export function lossOf(member: FleetMember, observed: ObservedFleet): Loss | undefined {
  const { problem, failures, rentedAtMs, placedAtMs = rentedAtMs, seenAtMs } = member;
  const { nowMs } = observed;
  const pod = podOf(member, observed);
  if (pod?.terminating) return { cause: "it is being deleted", inherited: { failures } };
  if (problem === undefined) {
    const isAbsent = nowMs - (seenAtMs ?? nowMs) > ABSENCE_MS;
    return isAbsent ? { cause: "it has dropped out of the swarm", inherited: { failures } } : undefined;
  }
  if (pod?.node === undefined) return undefined;
  // The kubelet retries a pod that has not ended, so that one is moved only in case its node is to blame.
  const waitMs = !pod.finished ? REPLACEMENT.longestMs : failures === 0 ? 0 : backoffMs(REPLACEMENT, failures - 1);
  if (nowMs - (pod.finished ? rentedAtMs : placedAtMs) < waitMs) return undefined;
  const isFirstEnd = pod.finished && failures === 0;
  return { cause: problem, inherited: { failures: failures + 1, problem: isFirstEnd ? undefined : problem } };
}

function podOf({ name }: FleetMember, { pods }: ObservedFleet): ObservedPod | undefined {
  return pods.find((pod) => pod.name === name);
}
