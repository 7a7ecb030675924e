import { timestamp } from "../../common/base/wording.ts";
import type { ChannelStatus, ImageStatus } from "../api/status.ts";
import type { DesiredState } from "../specs/desired-state.ts";
import type { Observed } from "../state/observed.ts";
import { workloadProgress } from "./readiness.ts";

/** The time after which pods that are not ready with a new image count as failing, although they show no cause. */
const DEADLINE_MS = 120_000;
const BROKEN_REASONS = ["PodsFailing", "ApplyFailed", "InvalidSpec", "RolloutBlocked", "CannotTakeOver"];

/** Whether a channel's pods are in such a state that they would not show whether a new image works. */
export function isBroken(status: ChannelStatus | undefined, nowMs: number): boolean {
  const isStuck = ({ reason, lastTransitionTime }: ChannelStatus["conditions"][number]): boolean =>
    reason === "PodsNotReady" && nowMs - Date.parse(lastTransitionTime) >= DEADLINE_MS;
  return status?.conditions.some((one) => BROKEN_REASONS.includes(one.reason) || isStuck(one)) ?? false;
}

/** The channel's image and how it fares. From these a new leader recovers the whole rollout. */
export function imageStatus(
  desired: DesiredState,
  observed: Observed,
  before: ChannelStatus | undefined,
): ImageStatus | undefined {
  if (!observed.image) return undefined;
  const { nowMs } = observed;
  const { found, waitsFor } = observed.image;
  const { image: name } = desired.inputs.platform;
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
  const progress = workloadProgress(desired, observed);
  const isLate = nowMs - Date.parse(image.since ?? "") >= DEADLINE_MS;
  // A pod that crashes in a loop shows no cause between two crashes, so only success ends a failure.
  const isFailing = progress === "Blocked" || isLate || image.state === "Failing";
  return { ...image, state: progress === "Done" ? "Running" : isFailing ? "Failing" : "Updating", waitsFor };
}
