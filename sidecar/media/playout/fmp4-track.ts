import { createHash } from "node:crypto";
import { fragment, type SampleRun } from "../fmp4/fragment.ts";
import type { PlaylistWindow } from "./playlist-window.ts";
import { finishSegment, segmentName, type Part, type Segment } from "./segment.ts";

/** A fragment's sequence number counts from this many times its segment's, so that it rises without a common start. */
const FRAGMENTS_A_SEGMENT = 1024;

/** A segment of the transport stream, with the targets of the playlist in which it began. */
export interface Original {
  readonly source: Segment;
  readonly targetDurationMs: number;
  readonly partTargetMs: number;
}

export interface Runs {
  /** It is absent if the track has no picture. */
  readonly video: readonly SampleRun[] | undefined;
  readonly audio: readonly SampleRun[];
}

/** Builds one track in fragmented MP4. Its segments and parts have the numbers and durations of the transport stream's. */
export class Fmp4Track {
  readonly window: PlaylistWindow;
  #open: { readonly source: Segment; readonly segment: Segment; fragments: number; rest: Buffer[] } | undefined;

  constructor(window: PlaylistWindow) {
    this.window = window;
  }

  /** Begins the counterpart of a segment, unless that has been done. */
  begin({ source, targetDurationMs, partTargetMs }: Original): void {
    if (this.#open?.source === source) return;
    const { window } = this;
    const name = segmentName(source.epoch, window.track, source.segment, "m4s");
    const segment = { ...source, name, parts: [], isOpen: true, durationMs: 0, bytes: undefined, isWhole: true };
    window.prepare({ ...segment, targetDurationMs, lacksMap: false });
    window.add(segment, targetDurationMs, partTargetMs);
    this.#open = { source, segment, fragments: 0, rest: [] };
  }

  /** Gives the open segment its initialisation section. The name is made from the bytes, so it never gets others. */
  initialise(init: Buffer): void {
    const { segment } = this.#open ?? {};
    if (!segment) return;
    const name = `${createHash("sha256").update(init).digest("hex").slice(0, 20)}.mp4`;
    const lines = { ...segment.lines, map: `#EXT-X-MAP:URI="segments/${name}"` };
    Object.assign(segment, { lines, attachments: new Map([[name, init]]) });
  }

  /** Adds the samples of a part, or of the whole segment if it has no parts. A part without samples is a gap. */
  add(part: Part | undefined, { video, audio }: Runs, isWhole: boolean): void {
    const open = this.#open;
    if (!open) return;
    const { segment } = open;
    // A fragment holds one run of each track, so the sound after a hole needs another.
    const groups = [[...(video ?? []), ...audio.slice(0, 1)], ...audio.slice(1).map((run) => [run])];
    const chunks = groups
      .filter((runs) => runs.length > 0)
      .flatMap((runs) => fragment(segment.segment * FRAGMENTS_A_SEGMENT + open.fragments++, runs));
    segment.isWhole &&= isWhole;
    if (!part) return void (open.rest = chunks);
    const isIndependent = (video ?? audio)[0]?.samples[0]?.isSync === true;
    segment.parts.push({ durationMs: part.durationMs, isIndependent, isWhole, chunks });
  }

  /** Ends the open segment as the transport stream's has ended. One without samples is a gap. */
  end(): void {
    const open = this.#open;
    this.#open = undefined;
    if (!open) return;
    const { source, segment, rest } = open;
    if (source.isOpen) return this.window.withdraw(segment);
    segment.isWhole &&= source.isWhole;
    finishSegment(segment, rest, source.durationMs);
    if (open.fragments === 0) segment.bytes = undefined;
  }
}
