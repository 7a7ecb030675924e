import { trackPlaylistName } from "../hls/ladder.ts";
import { partName, type SegmentLines, type Segment } from "./segment.ts";
import type { Listed, PlaylistWindow } from "./playlist-window.ts";

/** Only the newest segments are listed with their parts. */
const SEGMENTS_WITH_PARTS = 3;
/** Players stay this many parts behind the end, which is the least that the standard advises. */
const HOLD_BACK_PARTS = 3;
/** A delta update lists this many target durations. The standard's least is 6, and a player's copy must be half as young. */
const SKIP_TARGETS = 12;
const BREAK = "#EXT-X-DISCONTINUITY";

/** What a media playlist lists, and in which form. */
export interface Listing {
  readonly all: readonly Listed[];
  readonly targetDurationMs: number;
  /** The window whose parts the playlist ends in. Without one, only whole segments are listed. */
  readonly parts: PlaylistWindow | undefined;
  /** Whether players may ask for delta updates, and whether this is one. */
  readonly canSkip?: boolean;
  readonly isDelta?: boolean;
  readonly hasEnded?: boolean;
}

/** Renders a live media playlist (RFC 8216), with parts and blocking reloads (RFC 8216bis) if the track has parts. */
export function renderPlaylist(window: PlaylistWindow): string {
  const { announced } = window;
  const all = announced ? [...window.listed(), announced] : window.listed();
  return renderListing({ all, targetDurationMs: window.targetDurationMs, parts: window });
}

export function renderListing(listing: Listing): string {
  const { all, parts } = listing;
  const listed = all.filter(({ segment }) => !segment.isOpen || segment.parts.length > 0);
  const skipped = listing.isDelta ? skippable(listed, listing.targetDurationMs) : 0;
  const inForce = new InForce();
  const lines = header(listed, listing, skipped);
  for (const [index, { segment, isBreak }] of listed.entries()) {
    // A delta update keeps the date ranges of the segments that it skips.
    if (index < skipped) {
      if (segment.lines.dateRanges.length > 0) lines.push(...inForce.announce(segment.lines));
      continue;
    }
    const before = listed[index - 1]?.segment;
    const breaks = before ? segment.discontinuities - before.discontinuities : Number(isBreak);
    for (let count = 0; count < breaks; count++) lines.push(BREAK);
    if (segment.bytes || segment.isOpen) lines.push(...inForce.change(segment.lines));
    lines.push(...segment.lines.tags, ...inForce.announce(segment.lines));
    if (parts?.listsParts && index >= all.length - SEGMENTS_WITH_PARTS) lines.push(...partLines(segment));
    if (parts?.isComplete(segment) ?? true) lines.push(...segmentLines(segment));
  }
  if (parts) lines.push(...whatComes(parts, all.at(-1)));
  if (listing.hasEnded) lines.push("#EXT-X-ENDLIST");
  return `${lines.join("\n")}\n`;
}

/** How many segments lie wholly before the skip boundary. */
function skippable(listed: readonly Listed[], targetMs: number): number {
  let keptMs = 0;
  return Math.max(
    0,
    listed.findLastIndex(({ segment }) => (keptMs += segment.durationMs) >= SKIP_TARGETS * targetMs),
  );
}

function header(listed: readonly Listed[], { targetDurationMs, parts, canSkip }: Listing, skipped: number): string[] {
  const [first] = listed;
  const partTargetMs = parts?.partTargetMs ?? 0;
  const needsSix = listed.some(({ segment: { lines } }) => lines.map !== "" || lines.keys.length > 0);
  const holdBack = seconds(HOLD_BACK_PARTS * partTargetMs + 1);
  const controls = [
    ...(partTargetMs > 0 ? [`CAN-BLOCK-RELOAD=YES,PART-HOLD-BACK=${holdBack}`] : []),
    ...(canSkip ? [`CAN-SKIP-UNTIL=${seconds(SKIP_TARGETS * targetDurationMs)}`] : []),
  ];
  return [
    "#EXTM3U",
    `#EXT-X-VERSION:${skipped > 0 ? 9 : needsSix ? 6 : 3}`,
    `#EXT-X-TARGETDURATION:${Math.round(targetDurationMs / 1000)}`,
    ...(controls.length > 0 ? [`#EXT-X-SERVER-CONTROL:${controls.join()}`] : []),
    ...(partTargetMs > 0 ? [`#EXT-X-PART-INF:PART-TARGET=${seconds(partTargetMs)}`] : []),
    `#EXT-X-MEDIA-SEQUENCE:${first?.segment.segment ?? 0}`,
    `#EXT-X-DISCONTINUITY-SEQUENCE:${first ? first.segment.discontinuities - Number(first.isBreak) : 0}`,
    ...(skipped > 0 ? [`#EXT-X-SKIP:SKIPPED-SEGMENTS=${skipped}`] : []),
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

/** The lines that tell a low-latency player how far the tracks are to which it may switch (RFC 8216bis, 4.4.5.4). */
export function renditionReports(others: readonly PlaylistWindow[]): string {
  const reports = others.map(({ track, last, listsParts }) => {
    if (!listsParts || !last?.parts.length) return "";
    const position = `LAST-MSN=${last.segment},LAST-PART=${last.parts.length - 1}`;
    return `#EXT-X-RENDITION-REPORT:URI="${trackPlaylistName(track)}",${position}\n`;
  });
  return reports.join("");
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
