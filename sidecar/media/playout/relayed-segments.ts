import type { Block, SegmentBundle, BundleChunk } from "../../../proto/generated/halocast/v1/block.ts";
import { segmentName, type Segment } from "./segment.ts";
import type { PlaylistWindow } from "./playlist-window.ts";
import { roundToSecondsMs } from "../hls/position.ts";

interface Arriving {
  readonly first: Block;
  readonly bundle: SegmentBundle;
  readonly chunks: Uint8Array[];
  end: number;
  isWhole: boolean;
}

/** Puts the segment bundles of one track of an HLS origin together again from their chunks. */
export class RelayedSegments {
  readonly #window: PlaylistWindow;
  #arriving: Arriving | undefined;

  constructor(window: PlaylistWindow) {
    this.#window = window;
  }

  /** Takes a block. Returns true if it completed a segment. */
  play(block: Block, { bundle, offset }: BundleChunk): boolean {
    const before = this.#arriving;
    const isSameRun = before?.first.epoch === block.epoch && before.first.segment <= block.segment;
    const hasLostEnd = isSameRun && before.first.segment < block.segment && this.#close({ ...before, isWhole: false });
    if (before && (!isSameRun || offset < before.end)) this.#arriving = undefined;
    if (bundle) this.#begin(block, bundle);

    const arriving = this.#arriving;
    if (!arriving) return hasLostEnd;
    arriving.isWhole &&= offset === arriving.end;
    arriving.chunks.push(block.payload);
    arriving.end = offset + block.payload.length;
    return (arriving.end >= arriving.bundle.size && this.#close(arriving)) || hasLostEnd;
  }

  /** Has the playlist list the segment that is arriving, ahead of its bytes. */
  announce(): void {
    if (this.#arriving) this.#window.announce(this.#segmentOf({ ...this.#arriving, chunks: [] }));
  }

  #begin(first: Block, bundle: SegmentBundle): void {
    this.#arriving = { first, bundle, chunks: [], end: 0, isWhole: true };
    if (!this.#window.accepts(first)) return;
    const { segment, discontinuities, timestampMs: beganAtMs } = first;
    const targetDurationMs = Math.max(bundle.targetDurationMs, roundToSecondsMs(bundle.durationMs));
    const lacksMap = !bundle.map && !bundle.gap;
    this.#window.prepare({ segment, discontinuities, beganAtMs, targetDurationMs, lacksMap });
  }

  /** Adds a bundle to the window. */
  #close(arriving: Arriving): boolean {
    this.#arriving = undefined;
    if (!this.#window.accepts(arriving.first)) return false;
    this.#window.add(this.#segmentOf(arriving), arriving.bundle.targetDurationMs, 0);
    return true;
  }

  /** A bundle with a hole is a gap, unless it is a transport stream in the clear. */
  #segmentOf({ first, bundle, chunks, isWhole }: Arriving): Segment {
    const { epoch, segment, discontinuities, timestampMs } = first;
    const isUsable = !bundle.gap && (isWhole || (bundle.isPlain && bundle.attachments.length === 0));
    const bytes = Buffer.concat(isUsable ? chunks : []);
    let offset = 0;
    const attached = isUsable ? bundle.attachments : [];
    const attachments = new Map(attached.map(({ name, size }) => [name, bytes.subarray(offset, (offset += size))]));
    return {
      epoch,
      segment,
      discontinuities,
      name: segmentName(epoch, this.#window.track, segment, bundle.extension),
      beganAtMs: timestampMs,
      lines: bundle,
      dash: bundle.dash,
      attachments,
      parts: [],
      isOpen: false,
      durationMs: Math.max(1, bundle.durationMs),
      bytes: isUsable ? bytes.subarray(offset) : undefined,
      isWhole,
    };
  }
}
