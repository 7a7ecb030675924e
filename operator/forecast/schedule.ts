import type { ChannelSpec } from "../api/schema.ts";
import { parseDurationMs } from "../../common/base/units.ts";
import type { FleetSize } from "../scaling/limits.ts";
import { audienceText, raiseText } from "./wording.ts";
import { forecastChannel } from "./channel-forecast.ts";

export type ScheduledEvent = NonNullable<ChannelSpec["scaling"]["schedule"]>[number];

/** The pods that are rented ahead of a scheduled event. */
export interface PreScale {
  readonly edges: number;
  /** What `halocast plan` gives for the event's audience. */
  readonly fleet: FleetSize;
  /** Why those pods are rented, with what the forecast assumes, and what to raise if they are too few. It has no full stop. */
  readonly cause: string;
}

/** The forecasts made, by event. Passes come every second, and a forecast changes only with the spec. */
const PRE_SCALES = new WeakMap<ScheduledEvent, PreScale>();

/** Whether an event's `hold` has ended, after which no pod is rented for it. */
export function isPast({ start, hold }: ScheduledEvent, nowMs: number): boolean {
  return nowMs >= Date.parse(start) + parseDurationMs(hold);
}

/** The pods for the scheduled event that needs the most, among those about to begin or just begun. */
export function preScaleAt(spec: ChannelSpec, nowMs: number): PreScale | undefined {
  const podsOf = ({ fleet }: PreScale): number => fleet.angel + fleet.helper;
  const [largest] = (spec.scaling.schedule ?? [])
    .filter((event) => nowMs >= Date.parse(event.start) - parseDurationMs(event.lead) && !isPast(event, nowMs))
    .map((event) => preScaleFor(spec, event))
    .sort((a, b) => podsOf(b) - podsOf(a) || b.edges - a.edges);
  return largest;
}

function preScaleFor(spec: ChannelSpec, event: ScheduledEvent): PreScale {
  const known = PRE_SCALES.get(event);
  if (known) return known;
  const { start, edges } = event;
  const { fleet, limit, raise, refusedEdges } = forecastChannel(spec, event);
  const cause = [
    `at ${start}, spec.scaling.schedule expects ${audienceText(event)}`,
    ...(limit ? [`They need more pods than the spec allows. ${raiseText(raise).slice(0, -1)}`] : []),
    ...(refusedEdges > 0 ? [`One source cannot hold them all, and would refuse ${refusedEdges}`] : []),
  ].join(". ");
  const preScale = { edges, fleet, cause };
  PRE_SCALES.set(event, preScale);
  return preScale;
}
