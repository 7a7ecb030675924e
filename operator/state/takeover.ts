import { TAKEOVER_REASON, type ChannelEvent } from "../api/events.ts";
import type { ChannelStatus } from "../api/status.ts";
import { livingPods, type Observed } from "./observed.ts";
import { activeSource, isStandby, sourcePods } from "./sources.ts";

/** The longest time without an active source that counts as a takeover. After that it is an outage. */
const VACANCY_MS = 5000;
/** The age up to which a registrar's report lacks the peers that are still moving over to it. */
const REJOINING_MS = 2000;

/** The source that was last known to be active. */
export interface Incumbent {
  readonly name: string;
  readonly epoch: number;
}

/**
 * Whether a channel that was streaming is between two registrars, so that what is observed says little of its viewers.
 * Any gap that they did see shows in the availability, once the edges have reported to the new registrar.
 */
export function isInTakeover(observed: Observed, heardAtMs: number, before: ChannelStatus | undefined): boolean {
  const { report, sources = [], fault, nowMs } = observed;
  if (fault || !before?.conditions.some(({ reason }) => reason === "Streaming")) return false;
  if (report) return report.source !== undefined && report.ageMs < REJOINING_MS && nowMs - heardAtMs < VACANCY_MS;
  return nowMs - heardAtMs < VACANCY_MS && sources.some((source) => isStandby(source.report));
}

/** Follows the active source from pod to pod, with an Event at each change. */
export function followIncumbent(
  before: Incumbent | undefined,
  observed: Observed,
): { incumbent: Incumbent | undefined; events: ChannelEvent[] } {
  const { name, report } = activeSource(observed.sources) ?? {};
  if (name === undefined || !report) return { incumbent: before, events: [] };
  const incumbent = { name, epoch: report.epoch };
  if (!before || before.name === name) return { incumbent, events: [] };
  const isBefore = (pod: { name: string }): boolean => pod.name === before.name;
  // An old source that has not yet stepped down looks like the active one while its successor is out of reach.
  if (incumbent.epoch < before.epoch && sourcePods(observed).some(isBefore)) return { incumbent: before, events: [] };
  const event: ChannelEvent = livingPods(observed, "source").some(isBefore)
    ? {
        type: "Warning",
        reason: TAKEOVER_REASON,
        message: `${name} took over from ${before.name}, which failed, was cut off or lost its input.`,
      }
    : { type: "Normal", reason: TAKEOVER_REASON, message: `${name} took over from ${before.name}, which was stopped.` };
  return { incumbent, events: [event] };
}
