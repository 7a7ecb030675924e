import { timestamp } from "../../common/base/wording.ts";
import type { Sample } from "../../operator/history/format.ts";

/** A time this long without a viewer parts two events. */
const PAUSE_MS = 30 * 60_000;
/** The most that a report covers unless it is told otherwise. Some channels always have a viewer. */
const USUAL_MOST_MS = 24 * 3_600_000;
const MAX_LISTED_EVENTS = 5;

/** The times that the user has given, in milliseconds since 1970. */
export interface Period {
  readonly from?: number | undefined;
  readonly to?: number | undefined;
}

/** The samples that a period touches. Without its start, the period begins with the last event before its end. */
export function samplesIn(samples: readonly Sample[], { from, to = Infinity }: Period): Sample[] {
  const untilEnd = samples.filter(({ fromMs }) => fromMs < to);
  if (from !== undefined) return untilEnd.filter(({ toMs }) => toMs > from);
  const event = eventsIn(untilEnd).at(-1) ?? [];
  return event.filter(({ toMs }) => toMs > (event.at(-1) as Sample).toMs - USUAL_MOST_MS);
}

/** A line for each of the latest events, with the flags that choose it. */
export function eventLines(samples: readonly Sample[]): string[] {
  return eventsIn(samples)
    .slice(-MAX_LISTED_EVENTS)
    .map((event) => {
      const [from, to] = [(event[0] as Sample).fromMs, (event.at(-1) as Sample).toMs + 999].map(timestamp);
      return `  --from ${from} --to ${to}  (peak ${Math.max(...event.map(({ peak }) => peak))})`;
    });
}

function eventsIn(samples: readonly Sample[]): Sample[][] {
  const events: Sample[][] = [];
  for (const [index, sample] of samples.entries()) {
    if (sample.fromMs - (samples[index - 1]?.toMs ?? -Infinity) >= PAUSE_MS) events.push([]);
    events.at(-1)?.push(sample);
  }
  return events;
}
