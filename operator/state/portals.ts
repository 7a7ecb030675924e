import { readyPods, type Observed, type ObservedPod } from "./observed.ts";

/** The time that a portal has to appear in the report, after it became ready or the registrar started. */
const JOINING_MS = 5000;

/**
 * The names of the portals that take viewers and have no stream for them. Either the registrar says that they get no
 * blocks, or it no longer knows them. A pod that is cut off from its source stays ready, and so stays in its Service.
 */
export function stalledPortals(observed: Observed): string[] {
  const { report, nowMs } = observed;
  if (!report) return [];
  const isCutOff = ({ name, readyAtMs = -Infinity }: ObservedPod): boolean =>
    Math.min(report.ageMs, nowMs - readyAtMs) >= JOINING_MS && !report.pods.some(({ id }) => id === name);
  return readyPods(observed, "portal")
    .filter((pod) => report.portal?.stalledPortals.includes(pod.name) || isCutOff(pod))
    .map(({ name }) => name)
    .sort();
}
