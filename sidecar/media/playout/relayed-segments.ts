import type { Block, Parcel, Piece } from "../../../proto/generated/halocast/v1/block.ts";
import { segmentName } from "./segment.ts";
import type { Window } from "./playlist-window.ts";

interface Arriving {
  readonly first: Block;
  readonly parcel: Parcel;
  readonly chunks: Uint8Array[];
  end: number;
  isWhole: boolean;
}

/** Puts one track of an HLS origin together again from its pieces. */
export class RelayedSegments {
  readonly #window: Window;
  #arriving: Arriving | undefined;

  constructor(window: Window) {
    this.#window = window;
  }

  /** Returns true if the block completed a segment. */
  play(block: Block, { parcel, offset }: Piece): boolean {
    const before = this.#arriving;
    const isSameRun = before?.first.epoch === block.epoch && before.first.segment <= block.segment;
    const hasLostEnd = isSameRun && before.first.segment < block.segment && this.#close({ ...before, isWhole: false });
    if (before && (!isSameRun || offset < before.end)) this.#arriving = undefined;
    if (parcel) this.#begin(block, parcel);

    const arriving = this.#arriving;
    if (!arriving) return hasLostEnd;
    arriving.isWhole &&= offset === arriving.end;
    arriving.chunks.push(block.payload);
    arriving.end = offset + block.payload.length;
    return (arriving.end >= arriving.parcel.size && this.#close(arriving)) || hasLostEnd;
  }

  #begin(first: Block, parcel: Parcel): void {
    this.#arriving = { first, parcel, chunks: [], end: 0, isWhole: true };
    if (!this.#window.accepts(first)) return;
    const { segment, discontinuities, timestampMs: beganAtMs } = first;
    const targetDurationMs = Math.max(parcel.targetDurationMs, 1000 * Math.round(parcel.durationMs / 1000));
    const lacksMap = !parcel.map && !parcel.gap;
    this.#window.prepare({ segment, discontinuities, beganAtMs, targetDurationMs, lacksMap });
  }

  /** A transport stream in the clear plays on after a hole. Anything else with one is listed as a gap. */
  #close({ first, parcel, chunks, isWhole }: Arriving): boolean {
    const window = this.#window;
    this.#arriving = undefined;
    if (!window.accepts(first)) return false;
    const { epoch, segment, discontinuities, timestampMs } = first;
    const isUsable = !parcel.gap && (isWhole || (parcel.isPlain && parcel.attachments.length === 0));
    const bytes = Buffer.concat(isUsable ? chunks : []);
    let offset = 0;
    const attached = isUsable ? parcel.attachments : [];
    const attachments = new Map(attached.map(({ name, size }) => [name, bytes.subarray(offset, (offset += size))]));
    const relayed = {
      epoch,
      segment,
      discontinuities,
      name: segmentName(epoch, window.track, segment, parcel.extension),
      beganAtMs: timestampMs,
      notes: parcel,
      attachments,
      parts: [],
      isOpen: false,
      durationMs: Math.max(1, parcel.durationMs),
      bytes: isUsable ? bytes.subarray(offset) : undefined,
      isWhole,
    };
    window.add(relayed, parcel.targetDurationMs, 0);
    return true;
  }
}
