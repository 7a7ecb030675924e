import type { Block, SegmentStart } from "../../../proto/generated/halocast/v1/block.ts";
import { packetsOf, pidOf } from "../mpegts/packet.ts";
import { NO_LINES, segmentName, type Segment } from "./segment.ts";
import type { PlaylistWindow } from "./playlist-window.ts";

const MAX_SEGMENT_BYTES = 64 * 2 ** 20;

interface Building {
  readonly segment: Segment;
  readonly startsOnKey: boolean;
  /** The bytes of the part that is open. */
  chunks: Uint8Array[];
  size: number;
  /** When the segment's latest block began, on the source's clock. */
  reachedAtMs: number;
}

/** Builds a transport stream's segments and parts from the source's marks, so that every edge has the same ones. */
export class StreamSegments {
  readonly #window: PlaylistWindow;
  #building: Building | undefined;
  /** The latest `SegmentStart`, which also serves a segment whose own is lost. */
  #start: SegmentStart | undefined;

  constructor(window: PlaylistWindow) {
    this.#window = window;
  }

  lose(): void {
    if (this.#building) this.#building.segment.isWhole = false;
  }

  /** Takes a block. Returns true if it completed a segment or a part. */
  play(block: Block): boolean {
    const building = this.#building;
    const isCutOff = building !== undefined && (building.segment.epoch !== block.epoch || block.chunk !== undefined);
    const ends = building !== undefined && !isCutOff && building.segment.segment !== block.segment;
    const endsPart = building !== undefined && !isCutOff && !ends && block.part > building.segment.parts.length;
    if (isCutOff) this.#cutOff(building);
    if (ends) this.#close(building, block);
    const mayBegin = !block.chunk && (ends || block.segmentStart);
    if (!this.#building && mayBegin && this.#window.accepts(block)) this.#begin(block);
    if (this.#building) this.#append(this.#building, block);
    return ends || endsPart || isCutOff;
  }

  #begin({ epoch, segment, discontinuities, timestampMs, segmentStart, entryPoint }: Block): void {
    const window = this.#window;
    this.#start = segmentStart ?? this.#start;
    const { targetDurationMs = 0, partTargetMs = 0 } = this.#start ?? {};
    window.prepare({ segment, discontinuities, beganAtMs: timestampMs, targetDurationMs, lacksMap: true });
    const tags = segmentStart ? [`#EXT-X-PROGRAM-DATE-TIME:${new Date(segmentStart.dateMs).toISOString()}`] : [];
    this.#building = {
      segment: {
        epoch,
        segment,
        discontinuities,
        name: segmentName(epoch, window.track, segment, "ts"),
        beganAtMs: timestampMs,
        lines: { ...NO_LINES, tags },
        attachments: new Map(),
        parts: [],
        isOpen: true,
        durationMs: 0,
        bytes: undefined,
        isWhole: segmentStart !== undefined,
      },
      startsOnKey: segmentStart !== undefined && entryPoint !== undefined,
      chunks: segmentStart ? [segmentStart.tables] : [],
      size: 0,
      reachedAtMs: timestampMs,
    };
    window.add(this.#building.segment, targetDurationMs, partTargetMs);
  }

  #append(building: Building, { part, closedPartMs, payload, timestampMs }: Block): void {
    building.reachedAtMs = timestampMs;
    while (building.segment.parts.length < part) this.#closePart(building, closedPartMs);
    const pids = this.#start?.pids ?? [];
    building.chunks.push(pids.length > 0 ? only(pids, payload) : payload);
    building.size += payload.length;
    if (building.size > MAX_SEGMENT_BYTES) this.#cutOff(building);
  }

  /** Ends the open part. Only a segment's first part has the tables, so only that one is independent. */
  #closePart(building: Building, durationMs: number): void {
    const { segment, startsOnKey, chunks } = building;
    const { parts, isWhole } = segment;
    const isIndependent = startsOnKey && parts.length === 0;
    parts.push({ durationMs: durationMs || this.#window.partTargetMs, isIndependent, isWhole, chunks });
    building.chunks = [];
  }

  /** Ends a segment. If whole segments were lost after it, the duration on `next` is another's, and it is estimated. */
  #close(building: Building, next: Block): void {
    const { segment, reachedAtMs } = building;
    const isAdjacent = next.segment <= segment.segment + 1;
    if (this.#window.partTargetMs > 0) this.#closePart(building, isAdjacent ? next.closedPartMs : 0);
    const spanMs = (isAdjacent ? next.timestampMs : reachedAtMs) - segment.beganAtMs;
    const guessMs = Math.min(this.#window.targetDurationMs, spanMs);
    this.#finish(segment, building.chunks, (isAdjacent && next.closedSegmentMs) || guessMs);
  }

  /** Ends a segment that its source never finished. It breaks off within a frame, so only the listed parts are kept. */
  #cutOff({ segment }: Building): void {
    this.#building = undefined;
    if (segment.parts.length === 0) return this.#window.withdraw(segment);
    segment.isWhole = false;
    const durationMs = segment.parts.reduce((sum, part) => sum + part.durationMs, 0);
    this.#finish(segment, [], durationMs);
  }

  #finish(segment: Segment, rest: readonly Uint8Array[], durationMs: number): void {
    const bytes = Buffer.concat([...segment.parts.flatMap(({ chunks }) => chunks), ...rest]);
    let offset = 0;
    for (const part of segment.parts) {
      const size = part.chunks.reduce((sum, chunk) => sum + chunk.length, 0);
      if (part.chunks.length > 0) part.chunks = [bytes.subarray(offset, (offset += size))];
    }
    Object.assign(segment, { bytes, durationMs: Math.max(1, durationMs), isOpen: false });
    this.#building = undefined;
  }
}

function only(pids: readonly number[], payload: Uint8Array): Buffer {
  return Buffer.concat(packetsOf(payload).filter((packet) => pids.includes(pidOf(packet))));
}
