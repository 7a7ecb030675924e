/** Writes an edge's MPD (ISO/IEC 23009-1, 5.3), with explicit addressing as the DASH-IF timing model describes it. */
import type { DashRepresentation } from "../../../proto/generated/halocast/v1/dash.ts";
import { renderAttributes } from "../dash/format.ts";
import { isSameTime } from "./dash-offers.ts";
import type { DashPresentation, EdgePeriod, Reference } from "./dash-presentation.ts";

/**
 * Players stay this many target durations behind the clock. They need one to play while the next segment is made, half
 * of one to hear of it, and the rest for the source's own polling of the origin.
 */
const DELAY_TARGETS = 2.5;
/** They stay this much further behind, so that they play on while the edge starts a representation that it did not take. */
const SWITCH_MS = 1500;
/** With short segments the delay is held to this many, so that it lies well within the time-shift buffer. */
const MOST_DELAY_TARGETS = 4;

/** The MPD up to its clock, which is the only part that changes between segments. */
export function renderManifest(presentation: DashPresentation): string {
  const { outline, periods, targetDurationMs, timeShiftMs, grewAtMs } = presentation;
  const attributes = renderAttributes({
    xmlns: "urn:mpeg:dash:schema:mpd:2011",
    profiles: "urn:mpeg:dash:profile:isoff-live:2011",
    type: "dynamic",
    // With this zero point the periods keep their place when the origin restarts, and all edges agree on it.
    availabilityStartTime: "1970-01-01T00:00:00Z",
    publishTime: new Date(presentation.clockMs(grewAtMs)).toISOString(),
    minimumUpdatePeriod: duration(targetDurationMs / 2),
    minBufferTime: duration(targetDurationMs),
    timeShiftBufferDepth: duration(timeShiftMs),
    suggestedPresentationDelay: duration(
      Math.min(MOST_DELAY_TARGETS * targetDurationMs, DELAY_TARGETS * targetDurationMs + SWITCH_MS),
    ),
  });
  const root = `<MPD${attributes}${outline?.attributes}>${outline?.children}`;
  return ['<?xml version="1.0" encoding="UTF-8"?>', root, ...periods.flatMap(periodLines), ""].join("\n");
}

/** The end of the MPD. The time is in the MPD itself, so a player needs no time server. */
export function renderClock(clockMs: number): string {
  return `<UTCTiming schemeIdUri="urn:mpeg:dash:utc:direct:2014" value="${new Date(clockMs).toISOString()}"/>\n</MPD>\n`;
}

function periodLines({ described, startMs, timelines }: EdgePeriod): string[] {
  const { id, key, attributes, leadingChildren, trailingChildren, eventStreams, adaptationSets } = described;
  const cutMs = startMs - described.startMs;
  const timing = (timed: { timescale: number; presentationTimeOffset: number }): string =>
    renderAttributes({
      timescale: timed.timescale,
      presentationTimeOffset: Math.round(timed.presentationTimeOffset + (cutMs * timed.timescale) / 1000) || undefined,
    });
  const representationLines = (representation: DashRepresentation): string[] => {
    const { track, attributes, children, hasInitialisation } = representation;
    const offered = timelines.get(track)?.filter(({ isOffered }) => isOffered) ?? [];
    if (offered.length === 0) return [];
    const stem = `dash/${track}-${key}`;
    const urls = renderAttributes({
      initialization: hasInitialisation ? `${stem}-init.mp4` : undefined,
      media: `${stem}-$Time$.m4s`,
    });
    return [
      `<Representation${attributes}>${children}`,
      `<SegmentTemplate${timing(representation)}${urls}>`,
      `<SegmentTimeline>${timeline(offered)}</SegmentTimeline>`,
      "</SegmentTemplate></Representation>",
    ];
  };
  // An origin that restarts uses its identifiers again, so the key goes with them.
  const name = [id, key, cutMs > 0 && Math.round(startMs)].filter(Boolean).join("-");
  return [
    `<Period${renderAttributes({ id: name, start: duration(startMs) })}${attributes}>${leadingChildren}`,
    ...eventStreams.map(
      (stream) => `<EventStream${stream.attributes}${timing(stream)}>${stream.children}</EventStream>`,
    ),
    ...adaptationSets.flatMap((set) => {
      const lines = set.representations.flatMap(representationLines);
      return lines.length > 0 ? [`<AdaptationSet${set.attributes}>${set.children}`, ...lines, "</AdaptationSet>"] : [];
    }),
    `${trailingChildren}</Period>`,
  ];
}

/** The S elements. A segment that this edge missed leaves a gap, which the next element's time shows. */
function timeline(references: readonly Reference[]): string {
  const series: { t: number | undefined; d: number; r: number }[] = [];
  let end = NaN;
  for (const { time, duration } of references) {
    const [last, followsOn] = [series.at(-1), isSameTime(time, end)];
    if (followsOn && last?.d === duration) last.r++;
    else series.push({ t: followsOn ? undefined : time, d: duration, r: 0 });
    end = time + duration;
  }
  return series.map(({ t, d, r }) => `<S${renderAttributes({ t, d, r: r || undefined })}/>`).join("");
}

function duration(ms: number): string {
  return `PT${Number((ms / 1000).toFixed(6))}S`;
}
