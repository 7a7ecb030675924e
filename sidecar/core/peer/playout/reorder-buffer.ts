import type { Head } from "../../../../proto/generated/halocast/v1/session.ts";
import type { HeldBlock } from "../../../../common/model/block.ts";
import type { PlayoutAction } from "../../../../common/model/playout-action.ts";

/** A block that is known to exist and has not arrived. Its own timestamp is unknown. */
export interface Gap {
  readonly sequence: number;
  /** An estimate, interpolated between the blocks on either side. */
  readonly timestampMs: number;
}

/** Bounds the work of one pass after a long outage. Later gaps come into view as the first are settled. */
const MAX_GAPS = 512;

/** Puts blocks in order, and gives up on each at its deadline. Times are on the source's clock. */
export class ReorderBuffer {
  readonly #emit: (playout: PlayoutAction) => void;
  /** The blocks that wait behind a gap. Invariant: all are from `#next` to `#highest`. */
  readonly #waiting = new Map<number, HeldBlock>();
  /** The blocks that are known only from heartbeat acks. Invariant: in order, and none is before `#next`. */
  #heads: Head[] = [];
  #next: number;
  #highest = -1;
  #lastTimestampMs: number;

  constructor(start: Head, emit: (playout: PlayoutAction) => void) {
    this.#next = start.sequence;
    this.#lastTimestampMs = start.timestampMs;
    this.#emit = emit;
  }

  /** The first block that is neither played nor lost. */
  get next(): number {
    return this.#next;
  }

  /** The timestamp up to which all is played or lost. No missing block is older. */
  get settledUpToMs(): number {
    return this.#lastTimestampMs;
  }

  add(held: HeldBlock): void {
    const { sequence } = held.block;
    if (sequence < this.#next) return;
    this.#waiting.set(sequence, held);
    this.#highest = Math.max(this.#highest, sequence);
  }

  /**
   * Records the source's newest block. A peer whose parents all fall silent would otherwise not know that it misses any.
   */
  onHead(head: Head): void {
    if (head.sequence <= this.#highest || head.sequence < this.#next) return;
    this.#heads.push(head);
    this.#highest = head.sequence;
  }

  /** Forgets the blocks from this sequence on, which a new term will send again. None of them may have been played. */
  dropFrom(sequence: number): void {
    for (const waiting of this.#waiting.keys()) if (waiting >= sequence) this.#waiting.delete(waiting);
    this.#heads = this.#heads.filter((head) => head.sequence < sequence);
    this.#highest = [...this.#waiting.keys()].reduce((a, b) => Math.max(a, b), this.#heads.at(-1)?.sequence ?? -1);
  }

  /** Plays what is in order, skips gaps that are due by `giveUpByMs`, and returns when the next gap may be. */
  advance(latencyMs: number, giveUpByMs: number): number {
    while (this.#next <= this.#highest) {
      const held = this.#waiting.get(this.#next);
      if (held) {
        this.#play(held, latencyMs);
        continue;
      }
      if (giveUpByMs < this.settledUpToMs + latencyMs) return this.settledUpToMs + latencyMs;
      // The missing block is no younger than the next known one, so this deadline is never too early.
      const known = this.#firstKnown();
      if (giveUpByMs < known.timestampMs + latencyMs) return known.timestampMs + latencyMs;
      const resumeAt = this.#waiting.has(known.sequence) ? known.sequence : known.sequence + 1;
      this.#emit({ type: "lose", blocks: resumeAt - this.#next });
      this.#moveTo(resumeAt, known.timestampMs);
    }
    return Infinity;
  }

  /** Returns the gaps up to a time, and the first after it. */
  gaps(untilMs: number): Gap[] {
    const gaps: Gap[] = [];
    let before: Head = { sequence: this.#next - 1, timestampMs: this.#lastTimestampMs };
    let heads = 0;
    for (let known = this.#next; known <= this.#highest; known++) {
      const head = this.#heads[heads]?.sequence === known ? this.#heads[heads++] : undefined;
      const held = this.#waiting.get(known);
      const after = held?.block ?? head;
      // The next known block may be any distance away.
      if (!after && known - before.sequence > MAX_GAPS) known = this.#firstKnown(known).sequence - 1;
      if (!after) continue;
      const stepMs = Math.max(0, after.timestampMs - before.timestampMs) / (known - before.sequence);
      for (let sequence = before.sequence + 1; sequence < (held ? known : known + 1); sequence++) {
        const timestampMs = after.timestampMs - stepMs * (known - sequence);
        if (gaps.push({ sequence, timestampMs }) === MAX_GAPS || timestampMs > untilMs) return gaps;
      }
      before = after;
    }
    return gaps;
  }

  #play({ block, heldAtMs }: HeldBlock, latencyMs: number): void {
    const delayMs = Math.max(0, heldAtMs - block.timestampMs);
    this.#waiting.delete(block.sequence);
    this.#emit({ type: "play", block, delayMs, outcome: delayMs <= latencyMs ? "on_time" : "late" });
    this.#moveTo(block.sequence + 1, block.timestampMs);
  }

  #moveTo(sequence: number, timestampMs: number): void {
    this.#next = sequence;
    this.#lastTimestampMs = timestampMs;
    if (this.#heads.length > 0) this.#heads = this.#heads.filter((head) => head.sequence >= sequence);
  }

  #firstKnown(from = 0): Head {
    let first = this.#heads.find(({ sequence }) => sequence >= from) ?? { sequence: Infinity, timestampMs: Infinity };
    // Most gaps are short, and many blocks may wait behind one.
    const start = Math.max(from, this.#next);
    for (let sequence = start; sequence < start + this.#waiting.size; sequence++) {
      const known = sequence === first.sequence ? first : this.#waiting.get(sequence)?.block;
      if (known) return known;
    }
    for (const { block } of this.#waiting.values())
      if (block.sequence >= from && block.sequence < first.sequence) first = block;
    return first;
  }
}
