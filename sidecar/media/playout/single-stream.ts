import { median } from "../../../common/base/median.ts";
import type { AudioRendition, DeclaredPicture, DeclaredStream, Rates } from "../hls/multivariant.ts";
import { ONLY_TRACK } from "../hls/position.ts";
import type { PictureFindings } from "../probe/findings.ts";
import type { PlaylistWindow } from "./playlist-window.ts";
import type { Repackager } from "./repackager.ts";
import { findingsOf, keyframeBytesOf } from "./segment-probe.ts";
import type { Segment } from "./segment.ts";

const USUAL_FRAME_RATES = [24_000 / 1001, 24, 25, 30_000 / 1001, 30, 48, 50, 60_000 / 1001, 60];
/** A measured frame rate that is within this share of a usual one is that. RTMP rounds timestamps to milliseconds. */
const FRAME_RATE_TOLERANCE = 0.005;
/** A step of more than this many usual ones is a pause, and does not count towards the frame rate. */
const PAUSE_STEPS = 1.5;

/**
 * Describes the single stream for its multivariant playlist. Returns nothing until a player could play it. It goes by
 * the segments that the playlists list, so edges whose playlists agree say the same.
 */
export function describeSingleStream(
  windowOf: (track: number) => PlaylistWindow | undefined,
  repackager: Pick<Repackager, "replacementOf">,
  rates: Rates,
): DeclaredStream | undefined {
  const settled = finished(windowOf(ONLY_TRACK))
    .map((segment) => repackager.replacementOf(segment))
    .filter((replacement) => replacement !== "later");
  if (settled.length === 0) return undefined;
  const { track = ONLY_TRACK, sounds = [] } = settled.at(-1) ?? {};
  const window = windowOf(track);
  const segments = sinceDiscontinuity(finished(window));
  if (!window?.isPlayable || segments.length === 0) return undefined;

  // A stream's first keyframe is an IDR frame even if no later one is, so it takes two segments to tell whether they
  // are independent. The second one's first part is worth waiting for.
  const { last } = window;
  if (window.listsParts && window.segments.length === 2 && !last?.isOpen) return undefined;
  const isOpenToo = last?.isOpen === true && last.discontinuities === segments[0]?.discontinuities;
  const begun = isOpenToo ? [...segments, last] : segments;

  const findings = segments.map(findingsOf);
  const pictures = findings.flatMap(({ picture }) => picture ?? []);
  const soundCodec = findings.findLast(({ sound }) => sound)?.sound?.codec;
  const startsAlone = (segment: Segment): boolean => findingsOf(segment).picture?.isIndependent === true;
  return {
    ...rates,
    track,
    picture: pictures.length > 0 ? declaredPicture(pictures, segments) : undefined,
    soundCodec,
    renditions: sounds.flatMap(({ track, sound }): AudioRendition[] => {
      const newest = finished(windowOf(track)).at(-1);
      const found = newest && findingsOf(newest).sound;
      return found ? [{ ...sound, ...found, track }] : [];
    }),
    isIndependent: pictures.length > 0 ? begun.length > 1 && begun.every(startsAlone) : soundCodec !== undefined,
  };
}

/** The listed segments that have bytes. */
function finished(window: PlaylistWindow | undefined): Segment[] {
  return (window?.listed() ?? []).flatMap(({ segment }) => (segment.bytes ? [segment] : []));
}

/** The newest segments that have no discontinuity among them. Those before may have had other formats. */
function sinceDiscontinuity(segments: readonly Segment[]): Segment[] {
  return segments.filter(({ discontinuities }) => discontinuities === segments.at(-1)?.discontinuities);
}

function declaredPicture(pictures: readonly PictureFindings[], segments: readonly Segment[]): DeclaredPicture {
  const { codec, resolution, range } = pictures.findLast((picture) => picture.resolution) ?? {};
  const hasBeenSearched = pictures.some(({ captions, stepsMs }) => captions && stepsMs.length > 0);
  return {
    codec,
    resolution,
    range,
    frameRate: frameRateOf(pictures.flatMap(({ stepsMs }) => stepsMs)),
    captions: hasBeenSearched ? [...new Set(pictures.flatMap(({ captions }) => captions ?? []))].sort() : undefined,
    iframes: codec ? iframeRates(segments) : undefined,
  };
}

function frameRateOf(stepsMs: readonly number[]): number | undefined {
  const forward = stepsMs.filter((stepMs) => stepMs > 0 && Number.isFinite(stepMs));
  const usualMs = median(forward);
  if (usualMs === undefined) return undefined;
  const moving = forward.filter((stepMs) => stepMs <= PAUSE_STEPS * usualMs);
  const measured = (1000 * moving.length) / moving.reduce((a, b) => a + b);
  const errorOf = (rate: number): number => Math.abs(rate / measured - 1);
  const nearest = USUAL_FRAME_RATES.reduce((a, b) => (errorOf(b) < errorOf(a) ? b : a));
  return errorOf(nearest) <= FRAME_RATE_TOLERANCE ? nearest : measured;
}

function iframeRates(segments: readonly Segment[]): Rates | undefined {
  const rates = segments.flatMap((segment) => {
    const bytes = keyframeBytesOf(segment);
    return bytes ? [(8000 * bytes) / segment.durationMs] : [];
  });
  if (rates.length === 0) return undefined;
  return { peakBps: Math.max(...rates), averageBps: rates.reduce((a, b) => a + b) / rates.length };
}
