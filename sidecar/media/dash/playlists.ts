/** Presents one reading of an MPD as a media playlist for each track, which the source follows as it does HLS. */
import type { DashSegment } from "../../../proto/generated/halocast/v1/dash.ts";
import type { MediaPlaylist, OriginSegment } from "../hls/media-playlist.ts";
import { packOutline } from "./format.ts";
import { resolved, type Mpd, type Representation } from "./mpd.ts";
import type { SequenceNumbering } from "./numbering.ts";
import { outlineOf, periodKey, type CarriedPeriod, type TrackSegment } from "./outline.ts";
import type { PortableXml } from "./portable-xml.ts";
import { closestTo, type DashTracks } from "./tracks.ts";

/** The most segments of a track that are listed. A source that falls further behind skips ahead. */
const MAX_LISTED = 64;
/** A step in the timeline that is longer than this is a discontinuity. */
const LONGEST_STEP_MS = 100;

export function playlistsOf(
  mpd: Mpd,
  { models }: DashTracks,
  numbering: SequenceNumbering,
  xml: PortableXml,
): Map<number, MediaPlaylist> {
  const periods = mpd.periods.map((period): CarriedPeriod => {
    const carried = new Map<number, Representation>();
    for (const [track, model] of models) {
      const closest = closestTo(model, period);
      if (closest) carried.set(track, closest);
    }
    return { ...period, carried, key: periodKey(period, carried) };
  });
  const listed = new Map([...models.keys()].map((track) => [track, availableSegments(mpd, periods, track)]));
  const firsts = numbering.number(listed);
  const place = (segment: TrackSegment, sinceMs: number): DashSegment => ({
    period: segment.period.key,
    time: Number(segment.time),
    outline: packOutline(outlineOf(mpd, listed, sinceMs, segment, xml)),
  });
  return new Map(
    [...listed].map(([track, all]) => [track, playlistOf(mpd, track, all, firsts.get(track) ?? 0, place)]),
  );
}

/**
 * The segments of a track that the origin has now. A timeline may announce segments early, so the clock decides. If the
 * clock leaves none, it disagrees with the origin's, and the timeline is believed.
 */
function availableSegments(mpd: Mpd, periods: readonly CarriedPeriod[], track: number): TrackSegment[] {
  const list = (trustsTimeline: boolean): TrackSegment[] => {
    const segments: TrackSegment[] = [];
    for (const period of periods.toReversed()) {
      // A track that a period lacks gets gaps, in step with another track.
      const [other] = period.carried.values();
      const { template } = period.carried.get(track) ?? other ?? {};
      const newest = template?.newest(period, mpd.nowMs, MAX_LISTED - segments.length, trustsTimeline) ?? [];
      segments.unshift(...newest.map((segment) => ({ ...segment, period })));
    }
    return segments;
  };
  const byClock = mpd.isFinished ? [] : list(false);
  const segments = byClock.length > 0 ? byClock : list(true);
  const oldestMs = (segments.at(-1)?.startMs ?? 0) - mpd.timeShiftMs;
  return segments.filter(({ endMs }) => endMs > oldestMs);
}

function playlistOf(
  { isFinished }: Mpd,
  track: number,
  listed: readonly TrackSegment[],
  firstSequence: number,
  place: (segment: TrackSegment, sinceMs: number) => DashSegment,
): MediaPlaylist {
  let discontinuities = 0;
  const segments = listed.map((segment, index): OriginSegment => {
    const { period, startMs, endMs } = segment;
    const before = listed[index - 1];
    const isBreak = before
      ? before.period !== period || startMs - before.endMs > LONGEST_STEP_MS
      : startMs - period.startMs <= LONGEST_STEP_MS;
    const representation = period.carried.get(track);
    const absolute = (uri: string | undefined): string =>
      uri && representation ? resolved(uri, representation.base).href : "";
    const initUri = absolute(representation?.template.initialisationUri);
    return {
      uri: absolute(representation?.template.mediaUri(segment)),
      range: undefined,
      sequence: firstSequence + index,
      durationMs: endMs - startMs,
      isBreak,
      discontinuities: (discontinuities += Number(isBreak)),
      isGap: !representation,
      keys: [],
      init: initUri ? { uri: initUri, range: undefined, keys: [] } : undefined,
      dateMs: Math.round(startMs),
      dateTag: undefined,
      tags: [],
      dateRanges: 0,
      placeInMpd: (carriedBefore) => place(segment, listed[index - carriedBefore]?.startMs ?? -Infinity),
    };
  });
  const longestMs = Math.max(1000, ...segments.map(({ durationMs }) => durationMs));
  const targetDurationMs = 1000 * Math.round(longestMs / 1000);
  return { targetDurationMs, firstSequence, segments, dateRanges: [], isFinished, keepsCount: false };
}
