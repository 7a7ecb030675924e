import { partName, type SegmentLines, type Segment } from "./segment.ts";
import type { Listed, PlaylistWindow } from "./playlist-window.ts";

/** Only the newest segments are listed with their parts. */
const SEGMENTS_WITH_PARTS = 3;
/** Players stay this many parts behind the end, which is the least that the standard advises. */
const HOLD_BACK_PARTS = 3;
const BREAK = "#EXT-X-DISCONTINUITY";

/** Renders a live media playlist (RFC 8216), with parts and blocking reloads (RFC 8216bis) if the track has parts. */
export function renderPlaylist(window: PlaylistWindow): string {
  const all = window.listed();
  const listed = all.filter(({ segment }) => !segment.isOpen || segment.parts.length > 0);
  const inForce = new InForce();
  const body = listed.flatMap(({ segment, isBreak }, index) => {
    const hasParts = window.listsParts && index >= all.length - SEGMENTS_WITH_PARTS;
    return [
      ...(isBreak ? [BREAK] : []),
      ...(segment.bytes || segment.isOpen ? inForce.change(segment.lines) : []),
      ...segment.lines.tags,
      ...inForce.announce(segment.lines),
      ...(hasParts ? partLines(segment) : []),
      ...(window.isComplete(segment) ? segmentLines(segment) : []),
    ];
  });
  return [
    ...header(listed, window.targetDurationMs, window.partTargetMs),
    ...body,
    ...whatComes(window, all.at(-1)),
    "",
  ].join("\n");
}

function header(listed: readonly Listed[], targetMs: number, partTargetMs: number): string[] {
  const [first] = listed;
  const needsSix = listed.some(({ segment: { lines } }) => lines.map !== "" || lines.keys.length > 0);
  const holdBack = seconds(HOLD_BACK_PARTS * partTargetMs + 1);
  return [
    "#EXTM3U",
    `#EXT-X-VERSION:${needsSix ? 6 : 3}`,
    `#EXT-X-TARGETDURATION:${Math.round(targetMs / 1000)}`,
    ...(partTargetMs > 0
      ? [
          `#EXT-X-SERVER-CONTROL:CAN-BLOCK-RELOAD=YES,PART-HOLD-BACK=${holdBack}`,
          `#EXT-X-PART-INF:PART-TARGET=${seconds(partTargetMs)}`,
        ]
      : []),
    `#EXT-X-MEDIA-SEQUENCE:${first?.segment.segment ?? 0}`,
    `#EXT-X-DISCONTINUITY-SEQUENCE:${first ? first.segment.discontinuities - Number(first.isBreak) : 0}`,
  ];
}

function segmentLines({ bytes, durationMs, name }: Segment): string[] {
  return [...(bytes ? [] : ["#EXT-X-GAP"]), `#EXTINF:${seconds(durationMs)},`, `segments/${name}`];
}

function partLines(segment: Segment): string[] {
  return segment.parts.map(({ durationMs, isIndependent, chunks }, index) => {
    const flag = chunks.length === 0 ? ",GAP=YES" : isIndependent ? ",INDEPENDENT=YES" : "";
    return `#EXT-X-PART:DURATION=${seconds(durationMs)},URI="segments/${partName(segment, index)}"${flag}`;
  });
}

function whatComes({ listsParts }: PlaylistWindow, tail: Listed | undefined): string[] {
  if (!listsParts || !tail?.segment.isOpen) return [];
  const { segment, isBreak } = tail;
  const hint = `#EXT-X-PRELOAD-HINT:TYPE=PART,URI="segments/${partName(segment, segment.parts.length)}"`;
  return isBreak && segment.parts.length === 0 ? [BREAK, hint] : [hint];
}

function seconds(durationMs: number): number {
  return Math.round(durationMs * 1000) / 1e6;
}

/** Writes each key, map and date range only where it first applies, since it holds until it is replaced. */
class InForce {
  readonly #dateRanges = new Set<string>();
  #keys: readonly string[] = [];
  #map = "";

  change({ keys, map, mapKeys }: SegmentLines): string[] {
    const mapLines = map === this.#map || map === "" ? [] : [...this.#useKeys(mapKeys), map];
    this.#map = map;
    return [...mapLines, ...this.#useKeys(keys)];
  }

  announce({ dateRanges }: SegmentLines): string[] {
    const fresh = dateRanges.filter((line) => !this.#dateRanges.has(line));
    for (const line of fresh) this.#dateRanges.add(line);
    return fresh;
  }

  #useKeys(keys: readonly string[]): readonly string[] {
    const before = this.#keys;
    this.#keys = keys;
    if (keys.join() === before.join()) return [];
    return keys.length < before.length ? ["#EXT-X-KEY:METHOD=NONE", ...keys] : keys;
  }
}
