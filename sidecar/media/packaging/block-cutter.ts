import type { Block } from "../../../proto/generated/halocast/v1/block.ts";
import { LONGEST_BLOCK_MS, usualPackets } from "../../../common/model/block-size.ts";
import { PACKET_BYTES } from "../mpegts/packet.ts";
import { NO_MARKS, type Marks } from "./marks.ts";

/** An obstacle is repeated this often, for the edges that join later. */
export const OBSTACLE_INTERVAL_MS = 1000;

/** Where a log goes on: the epoch, the sequence and the offset of its next block. */
export interface LogPosition {
  readonly epoch: number;
  readonly sequence: number;
  readonly offset: number;
}

/** Packs packets into numbered blocks: by size, after a few tens of milliseconds, or at a mark. */
export class BlockCutter {
  readonly #emit: (block: Block) => void;
  readonly #obstacle: ((nowMs: number) => string | undefined) | undefined;
  #obstacleAtMs = -Infinity;
  #epoch: number;
  #sequence = 0;
  #offset = 0;
  #marks: Marks = NO_MARKS;
  #packets: Buffer[] = [];
  #begunAtMs: number | undefined;
  #usualPackets = usualPackets(0);
  /** How many packets each stripe is behind an equal share. Invariant: the figures add up to 0. */
  #behind: number[] = [0];

  constructor(epoch: number, emit: (block: Block) => void, obstacle?: (nowMs: number) => string | undefined) {
    this.#obstacle = obstacle;
    this.#epoch = epoch;
    this.#emit = emit;
  }

  /** When `cut` must be called, if the block does not fill first. */
  get dueAtMs(): number {
    return (this.#begunAtMs ?? Infinity) + LONGEST_BLOCK_MS;
  }

  /** The size of the next block. A feed is sized for an equal share, so a stripe that got short blocks gets longer. */
  get wantedBytes(): number {
    const usual = this.#usualPackets;
    const due = this.#behind.length === 1 ? usual : usual / 2 + (this.#behind[this.#stripe] ?? 0);
    return Math.ceil(Math.min(2 * usual, Math.max(usual / 2, due))) * PACKET_BYTES;
  }

  configure(bitrateBps: number, stripes: number): void {
    this.#usualPackets = usualPackets(bitrateBps);
    if (stripes !== this.#behind.length) this.#behind = new Array<number>(stripes).fill(0);
  }

  /** Goes on at this position, within the segment and the part that `marks` name. A block that was begun is dropped. */
  resume({ epoch, sequence, offset }: LogPosition, marks: Marks = NO_MARKS): void {
    this.#epoch = epoch;
    this.#sequence = sequence;
    this.#offset = offset;
    this.#goOnFrom(marks);
  }

  /** Begins a block that has these marks. */
  mark(marks: Marks, nowMs: number): void {
    this.cut();
    this.#marks = marks;
    this.#begunAtMs = nowMs;
  }

  push(packet: Buffer, nowMs: number): void {
    this.#begunAtMs ??= nowMs;
    this.#packets.push(packet);
    if (this.#packets.length * PACKET_BYTES >= this.wantedBytes) this.cut();
  }

  /** Makes a whole block of these bytes. */
  put(marks: Marks, payload: Buffer, nowMs: number): void {
    this.mark(marks, nowMs);
    this.#packets.push(payload);
    this.cut();
    this.#marks = NO_MARKS;
  }

  cut(): void {
    if (this.#begunAtMs === undefined) return;
    const block = {
      ...this.#marks,
      epoch: this.#epoch,
      sequence: this.#sequence,
      offset: this.#offset,
      timestampMs: Math.floor(this.#begunAtMs),
      payload: Buffer.concat(this.#packets),
      obstacle: this.#dueObstacle(this.#begunAtMs),
    };
    this.#account(block.payload.length / PACKET_BYTES);
    this.#sequence++;
    this.#offset += block.payload.length;
    this.#goOnFrom(block);
    this.#emit(block);
  }

  #goOnFrom({ segment, discontinuities, part }: Marks): void {
    this.#marks = { ...NO_MARKS, segment, discontinuities, part };
    this.#packets = [];
    this.#begunAtMs = undefined;
  }

  #dueObstacle(nowMs: number): string | undefined {
    if (nowMs - this.#obstacleAtMs < OBSTACLE_INTERVAL_MS) return undefined;
    this.#obstacleAtMs = nowMs;
    return this.#obstacle?.(nowMs);
  }

  get #stripe(): number {
    return this.#sequence % this.#behind.length;
  }

  #account(packets: number): void {
    const share = packets / this.#behind.length;
    this.#behind = this.#behind.map((behind, stripe) => behind + share - (stripe === this.#stripe ? packets : 0));
  }
}
