import type { Checkpoint } from "../../../proto/generated/halocast/v1/standby.ts";
import type { Term } from "../../../proto/generated/halocast/v1/session.ts";
import type { SignedBlock } from "../../../common/model/block.ts";
import { divergenceOf, logOf, MAX_TERMS, termAt } from "../protocol/lineage.ts";

/** The longest that blocks are kept for the sake of their segment's start, and the most bytes that are kept. */
const KEPT = { mostMs: 15_000, mostBytes: 64 * 2 ** 20 };

/** How fast two clocks may drift apart, in milliseconds a millisecond. */
const DRIFT = 0.001;

/** A block with its sequence and offset in the log of all tracks. `signed` is the block as peers see it, if that differs. */
export interface LoggedBlock extends SignedBlock {
  readonly signed?: SignedBlock;
}

export function asLogged(signed: SignedBlock): LoggedBlock {
  return signed.inLog ? { ...signed, ...signed.inLog, signed } : signed;
}

/**
 * The end of the channel's log as one source knows it, whether it has published those blocks or followed another source:
 * the lineage, the log's clock, the latest blocks and the registrar's checkpoint. It is all that a new term starts from.
 *
 * Invariant: the blocks have consecutive sequences, and each is of the term that its sequence belongs to.
 */
export class RecentLog {
  checkpoint: Checkpoint | undefined;
  #terms: readonly Term[] = [];
  #blocks: LoggedBlock[] = [];
  #bytes = 0;
  /** The sequence of the last block that began a segment. A standby needs the blocks from there to cut alike. */
  #segmentAt = Infinity;
  #clock: { offsetMs: number; atMs: number } | undefined;

  get terms(): readonly Term[] {
    return this.#terms;
  }

  get blocks(): readonly LoggedBlock[] {
    return this.#blocks;
  }

  /** The log's clock, less this source's own. */
  get clockOffsetMs(): number {
    return this.#clock?.offsetMs ?? 0;
  }

  /** The sequence that the next block has. */
  get next(): number {
    return Math.max((this.#blocks.at(-1)?.sequence ?? -1) + 1, this.#terms.at(-1)?.firstSequence ?? 0);
  }

  /** The log that a block belongs to. */
  logOf(block: SignedBlock): number {
    return logOf(this.#terms, block);
  }

  /** Takes a lineage, and drops what is void in it. An unrelated one has its own clock and registrar. */
  follow(terms: readonly Term[]): void {
    const voidFrom = divergenceOf(this.#terms, terms);
    this.#terms = terms.slice(-MAX_TERMS);
    if (voidFrom !== Infinity) this.#keep(this.#blocks.filter(({ sequence }) => sequence < (voidFrom ?? 0)));
    if (voidFrom === undefined) this.checkpoint = this.#clock = undefined;
  }

  /** Takes the time that the active source has sent. The message that was quickest on its way gives the offset. */
  sampleClock(sourceTimeMs: number, nowMs: number): void {
    const drifted = this.#clock ? this.#clock.offsetMs - DRIFT * (nowMs - this.#clock.atMs) : -Infinity;
    this.#clock = { offsetMs: Math.max(drifted, sourceTimeMs - nowMs), atMs: nowMs };
  }

  /** Returns false for a block that is void or known. After a gap, the blocks before it are dropped. */
  add(block: LoggedBlock, latencyMs: number): boolean {
    const last = this.#blocks.at(-1)?.sequence ?? -1;
    if (block.sequence <= last || termAt(this.#terms, block.sequence)?.epoch !== block.epoch) return false;
    if (block.sequence > last + 1) this.#keep([]);
    this.#blocks.push(block);
    this.#bytes += block.encoded.length;
    if (beginsSegment(block)) this.#segmentAt = block.sequence;
    for (let oldest; (oldest = this.#blocks[0] as SignedBlock) !== block; this.#blocks.shift()) {
      const keptMs = oldest.sequence < this.#segmentAt ? latencyMs : Math.max(latencyMs, KEPT.mostMs);
      if (block.timestampMs - oldest.timestampMs <= keptMs && this.#bytes <= KEPT.mostBytes) break;
      this.#bytes -= oldest.encoded.length;
    }
    return true;
  }

  #keep(blocks: LoggedBlock[]): void {
    this.#blocks = blocks;
    this.#bytes = blocks.reduce((sum, { encoded }) => sum + encoded.length, 0);
    this.#segmentAt = blocks.findLast(beginsSegment)?.sequence ?? Infinity;
  }
}

/** Whether a block begins a segment of a transport stream, or of an HLS origin's best variant. */
export function beginsSegment({ segmentStart, chunk }: SignedBlock): boolean {
  return segmentStart !== undefined || chunk?.bundle?.leads === true;
}
