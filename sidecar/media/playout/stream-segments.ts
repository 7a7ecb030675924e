import type { Block, SegmentStart } from "../../../proto/generated/halocast/v1/block.ts";
import { packetsOf, pidOf } from "../mpegts/packet.ts";
import { finishSegment, NO_LINES, segmentName, type Part, type Segment } from "./segment.ts";
import type { PlaylistWindow } from "./playlist-window.ts";

const MAX_SEGMENT_BYTES = 64 * 2 ** 20;

/** What is known of a segment's place in the stream when it begins. */
export interface Opening {
  readonly dateMs: number;
  /** Whether the segment is known to follow a discontinuity, or to be the first of all. */
  readonly isFresh: boolean;
  /** Whether the stream substitutes for a ladder. */
  readonly substitutes: boolean;
}

/** Follows the segments as they are built. */
export interface SegmentListener {
  begin(segment: Segment, opening: Opening): void;
  append(packets: Uint8Array): void;
  endPart(part: Part): void;
  /** Ends the segment, with its last part if it has parts. A segment that is cut off keeps only the parts that had ended. */
  end(part: Part | undefined, next: "follows" | "breaks" | "cutOff"): void;
  lose(): void;
}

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
  readonly #listener: SegmentListener;
  #building: Building | undefined;
  /** The latest `SegmentStart`, which also serves a segment whose own is lost. */
  #start: SegmentStart | undefined;

  constructor(window: PlaylistWindow, listener: SegmentListener) {
    this.#listener = listener;
    this.#window = window;
  }

  lose(): void {
    if (this.#building) this.#building.segment.isWhole = false;
    this.#listener.lose();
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
    if (!this.#building && mayBegin && this.#window.accepts(block))
      this.#begin(block, ends ? building.segment : undefined);
    if (this.#building) this.#append(this.#building, block);
    return ends || endsPart || isCutOff;
  }

  /** Begins a segment at its first block. `before` is the segment that the block has ended. */
  #begin(block: Block, before: Segment | undefined): void {
    const { epoch, segment, discontinuities, timestampMs, segmentStart, entryPoint, closedSegmentMs } = block;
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
    const followsBreak = before?.segment === segment - 1 && before.discontinuities !== discontinuities;
    this.#listener.begin(this.#building.segment, {
      dateMs: segmentStart?.dateMs ?? timestampMs,
      isFresh: segmentStart !== undefined && (closedSegmentMs === 0 || followsBreak),
      substitutes: Boolean(this.#start?.ladder),
    });
    if (segmentStart) this.#listener.append(segmentStart.tables);
  }

  #append(building: Building, { part, closedPartMs, payload, timestampMs }: Block): void {
    building.reachedAtMs = timestampMs;
    while (building.segment.parts.length < part) this.#listener.endPart(this.#closePart(building, closedPartMs));
    const pids = this.#start?.pids ?? [];
    const packets = pids.length > 0 ? only(pids, payload) : payload;
    building.chunks.push(packets);
    this.#listener.append(packets);
    building.size += payload.length;
    if (building.size > MAX_SEGMENT_BYTES) this.#cutOff(building);
  }

  /** Ends the open part. Only a segment's first part has the tables, so only that one is independent. */
  #closePart(building: Building, durationMs: number): Part {
    const { segment, startsOnKey, chunks } = building;
    const { parts, isWhole } = segment;
    const isIndependent = startsOnKey && parts.length === 0;
    const part = { durationMs: durationMs || this.#window.partTargetMs, isIndependent, isWhole, chunks };
    parts.push(part);
    building.chunks = [];
    return part;
  }

  /** Ends a segment. If whole segments were lost after it, the duration on `next` is another's, and it is estimated. */
  #close(building: Building, next: Block): void {
    const { segment, reachedAtMs } = building;
    const isAdjacent = next.segment <= segment.segment + 1;
    const hasParts = this.#window.partTargetMs > 0;
    const part = hasParts ? this.#closePart(building, isAdjacent ? next.closedPartMs : 0) : undefined;
    const spanMs = (isAdjacent ? next.timestampMs : reachedAtMs) - segment.beganAtMs;
    const guessMs = Math.min(this.#window.targetDurationMs, spanMs);
    finishSegment(segment, building.chunks, (isAdjacent && next.closedSegmentMs) || guessMs);
    this.#building = undefined;
    const follows = next.segment > 0 && next.discontinuities === segment.discontinuities;
    this.#listener.end(part, follows ? "follows" : "breaks");
  }

  /** Ends a segment that its source never finished. It breaks off within a frame, so only the listed parts are kept. */
  #cutOff({ segment }: Building): void {
    this.#building = undefined;
    segment.isWhole = false;
    const durationMs = segment.parts.reduce((sum, part) => sum + part.durationMs, 0);
    if (segment.parts.length === 0) this.#window.withdraw(segment);
    else finishSegment(segment, [], durationMs);
    this.#listener.end(undefined, "cutOff");
  }
}

function only(pids: readonly number[], payload: Uint8Array): Buffer {
  return Buffer.concat(packetsOf(payload).filter((packet) => pids.includes(pidOf(packet))));
}
