import { timestamp } from "../../common/base/wording.ts";
import type { ResourceStatus } from "../api/resources.ts";
import type { Condition, ImageStatus } from "../api/status.ts";
import type { Platform } from "../specs/build-inputs.ts";
import type { Observed } from "../state/observed.ts";
import type { WorkloadProgress } from "./pods.ts";

/** The time after which pods that are not ready with a new image count as failing, although they show no cause. */
const DEADLINE_MS = 120_000;
const BROKEN_REASONS = ["PodsFailing", "ApplyFailed", "InvalidSpec", "RolloutBlocked", "CannotTakeOver"];

/** Whether a channel's pods are in such a state that they would not show whether a new image works. */
export function isBroken(status: ResourceStatus | undefined, nowMs: number): boolean {
  const isStuck = ({ reason, lastTransitionTime }: Condition): boolean =>
    reason === "PodsNotReady" && nowMs - Date.parse(lastTransitionTime) >= DEADLINE_MS;
  return status?.conditions.some((one) => BROKEN_REASONS.includes(one.reason) || isStuck(one)) ?? false;
}

/** The image of a channel or a pool, and how it fares. From these a new leader recovers the whole rollout. */
export function imageStatus(
  { image: name }: Platform,
  observed: Pick<Observed, "image" | "nowMs">,
  before: ResourceStatus | undefined,
  workloadProgress: () => WorkloadProgress,
): ImageStatus | undefined {
  if (!observed.image) return undefined;
  const { nowMs } = observed;
  const { found, waitsFor } = observed.image;
  const last: ImageStatus = before?.image ?? { name: found ?? name, state: "Running" };
  const lastGood = last.state === "Running" ? last.name : last.previous;
  const image: ImageStatus =
    last.name === name
      ? last
      : {
          name,
          // After a step back, the image that was left must take its turn again.
          previous: name === last.previous ? undefined : lastGood,
          state: "Updating",
          since: timestamp(nowMs),
          wasBroken: isBroken(before, nowMs) || undefined,
        };
  if (image.state === "Running" || observed.image.keepsWorkloads) return { ...image, waitsFor };
  const progress = workloadProgress();
  const isLate = nowMs - Date.parse(image.since ?? "") >= DEADLINE_MS;
  // A pod that crashes in a loop shows no cause between two crashes, so only success ends a failure.
  const isFailing = progress === "Blocked" || isLate || image.state === "Failing";
  return { ...image, state: progress === "Done" ? "Running" : isFailing ? "Failing" : "Updating", waitsFor };
}
