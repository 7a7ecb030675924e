import type { ChannelSpec } from "../channel/schema.ts";
import { parseDurationMs } from "../channel/units.ts";
import { forecast } from "../scaling/forecast.ts";
import type { Fleet } from "../scaling/limits.ts";
import { limitsOf, prospectOf } from "./numbers.ts";

export interface PreScale {
  readonly start: string;
  readonly edges: number;
  /** What `halocast plan` gives for that many edges. */
  readonly fleet: Fleet;
}

/** By event of a spec. Passes come every second, and a forecast changes only with the spec. */
const FLEETS = new WeakMap<object, Fleet>();

/** The largest of the scheduled events that are about to begin, or have just begun. */
export function preScaleAt(spec: ChannelSpec, nowMs: number): PreScale | undefined {
  const [event] = (spec.scaling.schedule ?? [])
    .filter(({ start, lead, hold }) => {
      const sinceMs = nowMs - Date.parse(start);
      return sinceMs >= -parseDurationMs(lead) && sinceMs < parseDurationMs(hold);
    })
    .sort((a, b) => b.edges - a.edges);
  if (!event) return undefined;
  const fleet = FLEETS.get(event) ?? forecast(prospectOf(spec, event.edges), limitsOf(spec)).fleet;
  FLEETS.set(event, fleet);
  return { ...event, fleet };
}
