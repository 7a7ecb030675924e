// Works out what a playlist lists that spans the rewind window: the index's segments, and then the live playlist's.
// The result depends only on what is indexed, and not on the order in which it came, so every edge lists the same.
import type { IndexedSegment } from "../../../proto/generated/halocast/v1/rewind.ts";
import { roundToSecondsMs } from "../hls/position.ts";
import { MAX_GAP_SEGMENTS, type Listed } from "./playlist-window.ts";
import { precedes, type Numbered, type RewindIndex } from "./rewind-index.ts";
import { NO_LINES, segmentName, type Segment } from "./segment.ts";

/** A long run of missing numbers is believed only if the time between its ends gives each this much. */
const SHORTEST_GAP_MS = 200;
/** The most discontinuities that are listed between two segments. */
const MAX_BREAKS = 16;
/** Stands in for the bytes of a segment that is on a disk. */
const ELSEWHERE = Buffer.alloc(0);
const NO_MEDIA = { attachments: new Map<string, Buffer>(), parts: [], isOpen: false, isWhole: true };

/** Lists a track from the start of the window. Returns too the target duration that the indexed segments need. */
export function listRewind(
  index: RewindIndex,
  track: number,
  live: readonly Listed[],
): { all: Listed[]; targetDurationMs: number } {
  const indexed = index.segmentsOf(track);
  const newest = indexed.reduce((a, b) => (a && a.epoch > b.epoch ? a : b), indexed[0]);
  const liveEnd = live.at(-1)?.segment;
  // An edge that was cut off from the stream's end knows of that end only from the index.
  const isBehind = newest && (!liveEnd || (newest.epoch - liveEnd.epoch || newest.segment - liveEnd.segment) > 0);
  const tail = isBehind ? [{ segment: segmentOf(newest), isBreak: false }] : live;
  let targetDurationMs = isBehind ? targetOf(newest) : 0;
  let next: Numbered | undefined = tail[0]?.segment;
  let lacksMap = tail.find(({ segment }) => segment.bytes || segment.isOpen)?.segment.lines.map === "";
  const newestFirst: Segment[] = [];
  const { startMs } = index;
  for (let place = indexed.length - 1; next && place >= 0; place--) {
    const before = indexed[place] as IndexedSegment;
    if (!precedes(before, next)) continue;
    // No tag takes an initialisation section back, so MPEG-TS cannot follow fMP4 in one playlist.
    if (before.beganAtMs + before.durationMs <= startMs || (before.map !== "" && lacksMap)) break;
    const segment = segmentOf(before);
    const gaps = gapsBetween(before, segment, next);
    if (!gaps || next.discontinuities - before.discontinuities > MAX_BREAKS) break;
    for (const gap of gaps) newestFirst.push(gap);
    newestFirst.push(segment);
    targetDurationMs = Math.max(targetDurationMs, targetOf(before));
    [next, lacksMap] = [before, before.map === ""];
  }
  const earlier = newestFirst.reverse().map((segment) => ({ segment, isBreak: false }));
  return { all: [...earlier, ...tail], targetDurationMs };
}

function targetOf({ targetDurationMs, durationMs }: IndexedSegment): number {
  return Math.max(targetDurationMs, roundToSecondsMs(durationMs));
}

function segmentOf(indexed: IndexedSegment): Segment {
  const { epoch, segment, discontinuities, beganAtMs, durationMs, files } = indexed;
  const name = files[0]?.name ?? "";
  return {
    epoch,
    segment,
    discontinuities,
    beganAtMs,
    durationMs,
    name,
    lines: indexed,
    bytes: ELSEWHERE,
    ...NO_MEDIA,
  };
}

/** The gaps that stand for the segments between two, the newest first. Returns nothing if the numbers only jumped. */
function gapsBetween(indexed: IndexedSegment, last: Segment, next: Numbered): Segment[] | undefined {
  const count = next.segment - last.segment - 1;
  if (count === 0) return [];
  const shareMs = Math.round((next.beganAtMs - last.beganAtMs - last.durationMs) / count);
  if (count > MAX_GAP_SEGMENTS && shareMs < SHORTEST_GAP_MS) return undefined;
  const durationMs = shareMs > 0 ? Math.min(targetOf(indexed), shareMs) : last.durationMs;
  return Array.from({ length: count }, (_, place) => {
    const segment = next.segment - 1 - place;
    const name = segmentName(last.epoch, indexed.track, segment, last.name.replace(/.*\./, ""));
    return { ...last, segment, name, lines: NO_LINES, durationMs, bytes: undefined };
  });
}
