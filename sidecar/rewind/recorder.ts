import type { IndexedSegment } from "../../proto/generated/halocast/v1/rewind.ts";
import type { PlaylistWindow } from "../media/playout/playlist-window.ts";
import type { SegmentCache } from "../media/playout/segment-cache.ts";
import type { Segment } from "../media/playout/segment.ts";
import { describeFile } from "./digest.ts";

/** A finished segment, with the bytes of each of its files. */
export interface Recorded {
  readonly indexed: IndexedSegment;
  readonly contents: ReadonlyMap<string, Buffer>;
}

/** Finds the segments that a segment cache has finished, each once. */
export class Recorder {
  readonly #keepsCutOff: boolean;
  /** The last segment that was looked at in each window. */
  readonly #seen = new WeakMap<PlaylistWindow, Segment>();

  /**
   * `keepsCutOff` also takes a segment that its source never finished. Pods may have different lengths of that, so only
   * the store's counts.
   */
  constructor(keepsCutOff: boolean) {
    this.#keepsCutOff = keepsCutOff;
  }

  /** Returns the new segments that are whole, and whether any others were not. `epoch` is that of the latest block. */
  take(cache: SegmentCache, epoch?: number): { recorded: Recorded[]; hasMissed: boolean } {
    const recorded: Recorded[] = [];
    let hasMissed = false;
    for (const { track } of cache.positions) {
      const window = cache.window(track) as PlaylistWindow;
      const seen = this.#seen.get(window)?.segment ?? 0;
      for (const segment of window.segments.filter((one) => !one.isOpen && one.segment > seen)) {
        const { bytes, isWhole } = segment;
        this.#seen.set(window, segment);
        const isCutOff = epoch !== undefined && segment.epoch !== epoch;
        if (bytes && (isWhole || (this.#keepsCutOff && isCutOff))) recorded.push(record(window, segment, bytes));
        else hasMissed = true;
      }
    }
    return { recorded, hasMissed };
  }
}

function record({ track, targetDurationMs }: PlaylistWindow, finished: Segment, bytes: Buffer): Recorded {
  const { epoch, segment, discontinuities, beganAtMs, durationMs, name, attachments, lines } = finished;
  const { tags, dateRanges, keys, map, mapKeys } = lines;
  const contents = new Map([[name, bytes], ...attachments]);
  const files = [...contents].map(([file, content]) => describeFile(file, content));
  const numbers = { track, epoch, segment, discontinuities, beganAtMs, durationMs, targetDurationMs };
  return { indexed: { ...numbers, files, tags, dateRanges, keys, map, mapKeys }, contents };
}
