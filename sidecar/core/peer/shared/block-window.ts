import type { Term } from "../../../../proto/generated/halocast/v1/session.ts";
import { firstOn, type HeldBlock, type Stripe } from "../../../../common/model/block.ts";
import { Queue } from "../../../../common/base/queue.ts";
import type { Retention } from "../../../../common/model/peer-timing.ts";
import { termAt } from "../../protocol/lineage.ts";

/** The most gaps that a subscription may ask to have replayed. */
export const MAX_GAPS_ASKED = 64;

/**
 * The recent blocks of the current lineage.
 *
 * Invariant: `#blocks` and `#byArrival` hold the same blocks, and `#bytes` is their size.
 * Invariant: each block is of the term that its sequence belongs to.
 */
export class BlockWindow {
  readonly #blocks = new Map<number, HeldBlock>();
  #byArrival = new Queue<HeldBlock>();
  #terms: readonly Term[] = [];
  #bytes = 0;
  /** The highest sequence that has been trimmed. */
  #forgotten = -1;
  #lowest = Number.MAX_SAFE_INTEGER;
  #highest = -1;

  /** Absent until the peer first joins. */
  get epoch(): number | undefined {
    return this.#terms.at(-1)?.epoch;
  }

  get terms(): readonly Term[] {
    return this.#terms;
  }

  /** The highest sequence so far, or -1. */
  get highest(): number {
    return this.#highest;
  }

  get(sequence: number): HeldBlock | undefined {
    return this.#blocks.get(sequence);
  }

  /** Like `get`, for a block that another peer names and that may be of another epoch. */
  find({ epoch, sequence }: { epoch: number; sequence: number }): HeldBlock | undefined {
    const held = this.#blocks.get(sequence);
    return held?.block.epoch === epoch ? held : undefined;
  }

  /** The epoch that the block with this sequence must have. */
  epochAt(sequence: number): number | undefined {
    return termAt(this.#terms, sequence)?.epoch;
  }

  /** Takes a new lineage, and drops the blocks that are void in it: those from `voidFrom` on. */
  follow(terms: readonly Term[], voidFrom: number): void {
    this.#terms = terms;
    if (voidFrom > this.#highest) return;
    const kept = [...this.#blocks.values()].filter(({ block }) => block.sequence < voidFrom);
    this.#blocks.clear();
    this.#byArrival = new Queue();
    this.#bytes = 0;
    this.#highest = this.#forgotten = Math.min(this.#forgotten, voidFrom - 1);
    this.#lowest = Number.MAX_SAFE_INTEGER;
    for (const held of kept) this.#keep(held);
  }

  /** Returns false for a block that is of another term, or here already, or so old that it may have been. */
  add(held: HeldBlock): boolean {
    const { epoch, sequence } = held.block;
    if (epoch !== this.epochAt(sequence) || sequence <= this.#forgotten || this.#blocks.has(sequence)) return false;
    this.#keep(held);
    return true;
  }

  #keep(held: HeldBlock): void {
    const { sequence, encoded } = held.block;
    this.#blocks.set(sequence, held);
    this.#byArrival.push(held);
    this.#lowest = Math.min(this.#lowest, sequence);
    this.#highest = Math.max(this.#highest, sequence);
    this.#bytes += encoded.length;
  }

  trim({ ageMs, bytes }: Retention, nowMs: number): void {
    for (let oldest = this.#byArrival.peek(); oldest; oldest = this.#byArrival.peek()) {
      if (this.#bytes <= bytes && nowMs - oldest.heldAtMs <= ageMs) return;
      this.#byArrival.shift();
      this.#blocks.delete(oldest.block.sequence);
      this.#bytes -= oldest.block.encoded.length;
      this.#forgotten = Math.max(this.#forgotten, oldest.block.sequence);
    }
  }

  /** Returns a stripe's blocks from a sequence on, in order. */
  since(stripe: Stripe, from: number): HeldBlock[] {
    const found: HeldBlock[] = [];
    const first = firstOn(stripe, Math.max(from, this.#lowest, this.#forgotten + 1));
    for (let sequence = first; sequence <= this.#highest; sequence += stripe.stripes) {
      const held = this.#blocks.get(sequence);
      if (held) found.push(held);
    }
    return found;
  }

  /** Returns what the window lacks of a stripe from `earliest` on: all from `from`, and the latest gaps before that. */
  lacking(stripe: Stripe, earliest: number): { from: number; gaps: number[] } {
    let from = firstOn(stripe, Math.max(earliest, this.#forgotten + 1));
    const gaps: number[] = [];
    for (let sequence = from; sequence <= this.#highest; sequence += stripe.stripes) {
      if (!this.#blocks.has(sequence)) continue;
      for (; from < sequence; from += stripe.stripes) gaps.push(from);
      from = sequence + stripe.stripes;
    }
    return { from, gaps: gaps.slice(-MAX_GAPS_ASKED) };
  }
}
