import { carries, type HeldBlock } from "../../../../common/model/block.ts";
import type { StrategyContext } from "../../../contract/strategy.ts";
import { HOLD_MS, MAX_HELD } from "./held-requests.ts";
import { IMPORT_CLASSES } from "./import-ranks.ts";
import type { PullTiming } from "./pull-timing.ts";
import type { Supplier } from "./supplier.ts";

/** An edge asks about this far ahead. Further would need fewer messages, but be slower to follow a change of paths. */
const AHEAD = { seconds: 1, mostBlocks: MAX_HELD / 2 };
/** A supplier's planned requests are sent together, when the first is this share of that distance away. */
const LEAD_SHARE = 0.25;
/** Another supplier must be sooner by this share of a map's period, or equal suppliers would keep changing places. */
const MARGIN_SHARE = 0.5;

/** How many edges of the zone come before this one in bringing a block into it. */
export type RankOf = (sequence: number) => number;
/** Reports the end of a request, after which the scheduler may have more to ask. */
export type OnEnded = (supplier: Supplier, nowMs: number) => void;

interface Sent {
  readonly supplier: Supplier;
  isWithdrawn: boolean;
}

/**
 * A child's requests for blocks that its suppliers do not have yet. Blocks of one stripe enter the swarm at one root and
 * tend to take the same paths, so the supplier of a block is asked for the block in the same place a second later. That
 * block then comes without a map and a request of its own, which saves CPU and delay.
 *
 * A block is awaited from one supplier at a time. If another has it first, the request is withdrawn, and the block is
 * left to the scheduler only once the refusal has come, so that it is not sent twice.
 */
export class EarlyRequests {
  readonly #context: StrategyContext;
  readonly #rankOf: RankOf;
  readonly #onEnded: OnEnded;
  /** The sequences that each supplier is yet to be asked for. */
  readonly #planned = new Map<Supplier, number[]>();
  /** The requests that await an answer, by sequence. */
  readonly #sent = new Map<number, Sent>();
  /** When to withdraw a request, or when a withdrawn one's answer is overdue. Invariant: its keys are in `#sent`. */
  readonly #dueAtMs = new Map<number, number>();
  /** The sequences that each supplier is yet to be told are withdrawn. */
  readonly #withdrawals = new Map<Supplier, number[]>();
  /** No planned request is due before this block has come. */
  #sendAtBlock = Infinity;
  #aheadBlocks = IMPORT_CLASSES;

  constructor(context: StrategyContext, rankOf: RankOf, onEnded: OnEnded) {
    this.#context = context;
    this.#rankOf = rankOf;
    this.#onEnded = onEnded;
  }

  /** Sets how far ahead to ask. Paths repeat with the stripes, or within a zone with the import classes. */
  review(hasNearSupplier: boolean): void {
    const { strategyConfig, config } = this.#context;
    const period = hasNearSupplier ? IMPORT_CLASSES : strategyConfig.stripes;
    const blocks = Math.min(AHEAD.mostBlocks, AHEAD.seconds * config.blocksPerSecond);
    this.#aheadBlocks = period * Math.max(1, Math.round(blocks / period));
  }

  /** The supplier that a block is awaited from, if any. */
  supplierOf(sequence: number): Supplier | undefined {
    return this.#sent.get(sequence)?.supplier;
  }

  /**
   * Plans an early request at the supplier of a block that has come. It plans none if the path was slow or needlessly
   * far, or if the edge `isShort` of blocks, when a fresh choice for each block uses more of the edges' upload.
   */
  onBlock(
    { block, heldAtMs }: HeldBlock,
    from: Supplier | undefined,
    isShort: boolean,
    { urgentMs }: PullTiming,
  ): void {
    if (this.supplierOf(block.sequence) !== from) this.abandon(block.sequence);
    const next = block.sequence + this.#aheadBlocks;
    if (!from?.holdsRequests || isShort || heldAtMs - block.timestampMs >= urgentMs) return;
    if (!from.isNear && this.#rankOf(next) > 0) return;
    append(this.#planned, from, next);
    this.#sendAtBlock = Math.min(this.#sendAtBlock, next - LEAD_SHARE * this.#aheadBlocks);
  }

  /** Notes that another supplier has an awaited block. The request is withdrawn once that one could have answered. */
  offered(sequence: number, other: Supplier, { mapMs }: PullTiming, nowMs: number): void {
    if (this.#sent.get(sequence)?.isWithdrawn !== false) return;
    const atMs = nowMs + other.loadMs + MARGIN_SHARE * mapMs;
    this.#dueAtMs.set(sequence, Math.min(atMs, this.#dueAtMs.get(sequence) ?? Infinity));
  }

  /** Withdraws a request, and does not wait for its answer. */
  abandon(sequence: number): void {
    const sent = this.#sent.get(sequence);
    if (sent && !sent.isWithdrawn) append(this.#withdrawals, sent.supplier, sequence);
    this.#forget(sequence);
  }

  /** Forgets a former supplier. It needs no message: it has gone, or it refuses what it holds for a former child. */
  drop(supplier: Supplier): void {
    this.#planned.delete(supplier);
    this.#withdrawals.delete(supplier);
    for (const [sequence, sent] of this.#sent) if (sent.supplier === supplier) this.#forget(sequence);
  }

  /** Sends the withdrawals and requests that are due, except for blocks in `asked`. Returns when to call again. */
  advance(asked: ReadonlySet<number>, timing: PullTiming, nowMs: number): number {
    if (this.#context.blocks.highest >= this.#sendAtBlock) this.#sendPlanned(asked, timing, nowMs);
    let wakeAtMs = Infinity;
    for (const [sequence, atMs] of this.#dueAtMs) {
      if (atMs <= nowMs) this.#expire(sequence, timing, nowMs);
      wakeAtMs = Math.min(wakeAtMs, this.#dueAtMs.get(sequence) ?? Infinity);
    }
    for (const [supplier, sequences] of this.#withdrawals) {
      this.#context.send(supplier.record, { $case: "pullWithdrawal", value: { sequences } });
      this.#withdrawals.delete(supplier);
    }
    return wakeAtMs;
  }

  #sendPlanned(asked: ReadonlySet<number>, timing: PullTiming, nowMs: number): void {
    this.#sendAtBlock = Infinity;
    for (const [supplier, sequences] of this.#planned) {
      const sendAtBlock = Math.min(...sequences) - LEAD_SHARE * this.#aheadBlocks;
      if (sendAtBlock > this.#context.blocks.highest) {
        this.#sendAtBlock = Math.min(this.#sendAtBlock, sendAtBlock);
        continue;
      }
      this.#planned.delete(supplier);
      for (const sequence of sequences)
        if (!asked.has(sequence) && this.#isWanted(sequence)) this.#send(supplier, sequence, timing, nowMs);
    }
  }

  #isWanted(sequence: number): boolean {
    const { blocks, assignedFeeds } = this.#context;
    if (sequence < blocks.next || blocks.get(sequence)) return false;
    return !this.#sent.has(sequence) && !assignedFeeds.some((feed) => carries(feed, sequence));
  }

  #send(supplier: Supplier, sequence: number, timing: PullTiming, nowMs: number): void {
    const sent = { supplier, isWithdrawn: false };
    const timeoutMs = HOLD_MS + supplier.timeoutMs(timing);
    this.#sent.set(sequence, sent);
    this.#context.pullEarly(supplier.record, sequence, timeoutMs, (isFound, endedAtMs) => {
      if (this.#sent.get(sequence) !== sent) return;
      this.#forget(sequence);
      if (isFound) supplier.answeredEarly();
      else if (endedAtMs - nowMs >= timeoutMs - timing.queueMs / 2) this.#timedOut(supplier, timing, endedAtMs);
      else this.#onEnded(supplier, endedAtMs);
    });
  }

  #expire(sequence: number, timing: PullTiming, nowMs: number): void {
    const sent = this.#sent.get(sequence) as Sent;
    if (sent.isWithdrawn) {
      this.#forget(sequence);
      return this.#timedOut(sent.supplier, timing, nowMs);
    }
    sent.isWithdrawn = true;
    append(this.#withdrawals, sent.supplier, sequence);
    this.#dueAtMs.set(sequence, nowMs + sent.supplier.timeoutMs(timing));
  }

  /**
   * Counts a timeout, since an honest supplier answers a request that is withdrawn or has lapsed. Its other requests
   * are abandoned, except those already withdrawn, each of which may time out in its turn.
   */
  #timedOut(supplier: Supplier, timing: PullTiming, nowMs: number): void {
    this.#planned.delete(supplier);
    for (const [sequence, sent] of this.#sent)
      if (sent.supplier === supplier && !sent.isWithdrawn) this.abandon(sequence);
    supplier.backOff(true, timing, nowMs);
    this.#onEnded(supplier, nowMs);
  }

  #forget(sequence: number): void {
    this.#sent.delete(sequence);
    this.#dueAtMs.delete(sequence);
  }
}

function append(lists: Map<Supplier, number[]>, supplier: Supplier, sequence: number): void {
  const list = lists.get(supplier);
  if (list) list.push(sequence);
  else lists.set(supplier, [sequence]);
}
