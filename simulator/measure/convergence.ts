import { parseDurationMs } from "../../common/base/units.ts";
import { calmFromMs } from "../scenario/audience.ts";
import { endOfMs } from "../scenario/faults.ts";
import type { Scenario } from "../scenario/schema.ts";
import { continuityOf } from "./edge-measures.ts";
import type { InvariantResult } from "./invariants.ts";
import type { Sample } from "./outcome.ts";

const name = "convergence after faults end";
/** The time that a swarm has to recover, beyond a pod's start and a block's life. */
const RECOVERY_MS = 30_000;
const JUDGED_SECONDS = 10;

/** Checks that once nothing more goes wrong, every edge is a member again and continuity is on target. */
export function convergence(scenario: Scenario, samples: readonly Sample[]): InvariantResult {
  const unchecked = (detail: string): InvariantResult => ({ name, outcome: "unchecked", detail });
  const calmMs = Math.max(...scenario.edges.map(calmFromMs), ...scenario.faults.map(endOfMs));
  if (calmMs === Infinity) return unchecked("The churn or a fault never ends.");
  const { latency, continuity: target } = scenario.channel.qos;
  const recoveredMs = calmMs + parseDurationMs(scenario.podStartup) + parseDurationMs(latency) + RECOVERY_MS;
  const neededSeconds = Math.ceil(recoveredMs / 1000) + JUDGED_SECONDS;
  if (samples.length < neededSeconds) return unchecked(`It needs a duration of ${neededSeconds}s.`);

  const last = samples.slice(-JUDGED_SECONDS);
  const conditions = last.at(-1)?.status.conditions ?? [];
  const cutOff = conditions.find(({ reason }) => reason === "EdgesCutOff" || reason === "SourceDown");
  if (cutOff) return { name, outcome: "broken", detail: cutOff.message };
  const continuity = continuityOf(last) ?? 100;
  if (continuity >= target) return { name, outcome: "held" };
  if (scenario.experiment.storeOff) return unchecked("Without a store, nothing promises the target.");
  const limit = conditions.find(
    ({ type, status, reason }) => (type === "ScalingLimited" && status === "True") || reason === "SourceUploadTooLow",
  );
  if (limit) return unchecked(`The channel's limits hold it back. ${limit.message}`);
  if (last.some(({ pods }) => pods.starting > 0)) return unchecked("Pods are still starting. Run it for longer.");
  return {
    name,
    outcome: "broken",
    detail: `Continuity is ${continuity.toFixed(2)}% in the last ${JUDGED_SECONDS} s.`,
  };
}
