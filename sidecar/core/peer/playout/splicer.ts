import type { BundleChunk } from "../../../../proto/generated/halocast/v1/block.ts";
import type { SignedBlock } from "../../../../common/model/block.ts";

/** The marks that stand for an event at a block's first byte, and so must be played once. */
const NO_EVENTS = { segmentStart: undefined, entryPoint: undefined, closedSegmentMs: 0, closedPartMs: 0 };

/** How far a track of an HLS origin has been played. */
interface TrackEnd {
  readonly segment: number;
  readonly discontinuities: number;
  readonly offset: number;
}

/**
 * Joins the terms of one log into one stream for an edge's players. A source that takes over goes on from the last
 * block that it got, and the edge may have played later ones from the source before it, so the two can overlap.
 *
 * Invariant: no byte and no mark of a log is returned twice, and each block that is returned has its log as its epoch.
 */
export class Splicer {
  #log: number | undefined;
  #epoch: number | undefined;
  #offset: number | undefined;
  /** The empty blocks that have been played at `#offset`. */
  #emptyAtEnd: SignedBlock[] = [];
  readonly #tracks = new Map<number, TrackEnd>();
  /** Whether the present term has yet to pass what was played of a transport stream, and in which HLS tracks. */
  #overlaps = false;
  #overlappingTracks = new Set<number>();

  /** The offset in the log up to which blocks have been played. */
  get offset(): number | undefined {
    return this.#offset;
  }

  /** Takes the edge's next block, and returns the part of it that has not been played yet. */
  play(block: SignedBlock, log: number): SignedBlock | undefined {
    if (block.isFiller) return block;
    if (log !== this.#log) this.#beginLog(log);
    if (block.epoch !== this.#epoch) {
      this.#epoch = block.epoch;
      this.#overlaps = true;
      this.#overlappingTracks = new Set(this.#tracks.keys());
    }
    const rest = block.offset === undefined ? block : this.#splice(block, block.offset);
    return !rest || rest.epoch === log ? rest : { ...rest, epoch: log };
  }

  #beginLog(log: number): void {
    this.#log = log;
    this.#epoch = this.#offset = undefined;
    this.#emptyAtEnd = [];
    this.#tracks.clear();
  }

  #splice(block: SignedBlock, offset: number): SignedBlock | undefined {
    const rest = block.chunk ? this.#restOfChunk(block, block.chunk, offset) : this.#restOfStream(block, offset);
    if (!rest) return undefined;
    const end = offset + block.payload.length;
    if (end !== this.#offset && this.#emptyAtEnd.length > 0) this.#emptyAtEnd = [];
    if (block.payload.length === 0 && !block.chunk) this.#emptyAtEnd.push(block);
    this.#offset = Math.max(end, this.#offset ?? 0);
    return rest;
  }

  #restOfStream(block: SignedBlock, offset: number): SignedBlock | undefined {
    if (!this.#overlaps) return block;
    const playedBytes = (this.#offset ?? -Infinity) - offset;
    const isRepeat = ({ segment, part }: SignedBlock): boolean => segment === block.segment && part === block.part;
    const hasBegun = playedBytes > 0 || (playedBytes === 0 && this.#emptyAtEnd.some(isRepeat));
    if (hasBegun && playedBytes >= block.payload.length) return undefined;
    this.#overlaps = block.payload.length === 0;
    return hasBegun ? trimmed(block, offset, playedBytes) : block;
  }

  /** Two sources interleave the tracks differently, so a chunk is judged by its place in its own track. */
  #restOfChunk(block: SignedBlock, chunk: BundleChunk, offset: number): SignedBlock | undefined {
    const { segment, discontinuities, payload } = block;
    const played = this.#overlappingTracks.has(chunk.track) ? this.#tracks.get(chunk.track) : undefined;
    const order = played ? discontinuities - played.discontinuities || segment - played.segment : 1;
    const playedBytes = played && order === 0 ? played.offset - chunk.offset : 0;
    if (order < 0 || (order === 0 && playedBytes >= payload.length)) return undefined;
    this.#overlappingTracks.delete(chunk.track);
    this.#tracks.set(chunk.track, { segment, discontinuities, offset: chunk.offset + payload.length });
    if (playedBytes <= 0) return block;
    const rest = { ...chunk, offset: chunk.offset + playedBytes, bundle: undefined };
    return { ...trimmed(block, offset, playedBytes), chunk: rest };
  }
}

function trimmed(block: SignedBlock, offset: number, bytes: number): SignedBlock {
  return { ...block, ...NO_EVENTS, offset: offset + bytes, payload: block.payload.subarray(bytes) };
}
