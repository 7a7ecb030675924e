import { backoffMs } from "../../common/base/backoff.ts";
import type { Observed, ObservedPod } from "./observed.ts";
import type { Rental } from "./fleet.ts";

/** Long enough for a crashed container to restart in place. */
const ABSENCE_MS = 15_000;
/** Long enough to pull the image. */
const JOIN_MS = 120_000;
const REPLACEMENT = { firstMs: 10_000, longestMs: 300_000 };

/**
 * Notes why a pod does not work. The problem stays until the pod does, so one that goes round and round between
 * errors is neither counted nor reported anew each time.
 */
export function diagnose(rental: Rental, observed: Observed): Rental {
  const { report, refusals = [], nowMs } = observed;
  const pod = podOf(rental, observed);
  const isSeen = report ? report.pods.some(({ id }) => id === rental.name) : rental.seenAtMs !== undefined;
  const seenAtMs = isSeen ? nowMs : rental.seenAtMs;
  const placedAtMs = pod?.node === undefined ? undefined : (rental.placedAtMs ?? nowMs);
  const found = refusals.find(({ name }) => name === rental.name)?.message ?? pod?.problem;
  if (found === undefined && (report ? isSeen : pod?.ready))
    return { ...rental, seenAtMs, placedAtMs, problem: undefined };
  // A pod cannot be blamed for not joining a registrar that is down, or has only just come back.
  const isLate = seenAtMs === undefined && Math.min(report?.ageMs ?? 0, nowMs - rental.rentedAtMs) > JOIN_MS;
  const problem = found ?? rental.problem ?? (isLate ? "has not joined the channel in two minutes" : undefined);
  return { ...rental, seenAtMs, placedAtMs, problem };
}

export interface Loss {
  readonly cause: string;
  /** What the successor starts with. After a second failure it is not counted on until it works. */
  readonly heritage: Pick<Rental, "failures" | "problem">;
}

/** Why a pod must give way to another, if it must. One that waits for a node or for quota is left to wait. */
export function lossOf(rental: Rental, observed: Observed): Loss | undefined {
  const { problem, failures, rentedAtMs, placedAtMs = rentedAtMs, seenAtMs } = rental;
  const { nowMs } = observed;
  const pod = podOf(rental, observed);
  if (pod?.terminating) return { cause: "it is being deleted", heritage: { failures } };
  if (problem === undefined) {
    const isAbsent = nowMs - (seenAtMs ?? nowMs) > ABSENCE_MS;
    return isAbsent ? { cause: "it has dropped out of the swarm", heritage: { failures } } : undefined;
  }
  if (pod?.node === undefined) return undefined;
  // The kubelet retries a pod that has not ended, so that one is moved only in case its node is to blame.
  const waitMs = !pod.finished ? REPLACEMENT.longestMs : failures === 0 ? 0 : backoffMs(REPLACEMENT, failures - 1);
  if (nowMs - (pod.finished ? rentedAtMs : placedAtMs) < waitMs) return undefined;
  const isFirstEnd = pod.finished && failures === 0;
  return { cause: problem, heritage: { failures: failures + 1, problem: isFirstEnd ? undefined : problem } };
}

function podOf({ name }: Rental, { pods }: Observed): ObservedPod | undefined {
  return pods.find((pod) => pod.name === name);
}
