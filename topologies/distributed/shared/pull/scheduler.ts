import { carries } from "../../../../common/model/block.ts";
import type { StrategyContext } from "../../../contract/strategy.ts";
import { endOf, holds, MAX_SPAN } from "./buffer-map.ts";
import type { EarlyRequests } from "./early-requests.ts";
import type { Imports } from "./import-ranks.ts";
import { missingBlocks, type MissingBlock } from "./missing-blocks.ts";
import type { PullTiming } from "./pull-timing.ts";
import type { Supplier } from "./supplier.ts";

/** GLive's h: how often the next request is from the in-order set, while both sets have blocks. */
const IN_ORDER_SHARE = 0.9;
/** The first few after the edge that is to import a block stand in for it one by one, and the rest only at the end. */
const STAND_INS = 4;
/** Of the time from a block's becoming urgent to its last chance, the share in which its zone still comes first. */
const LOCAL_SHARE = 0.5;

interface Choice {
  readonly missing: MissingBlock;
  /** Those that it may be asked of. */
  readonly holders: readonly Supplier[];
  /** The suppliers that have it, and a fraction that breaks ties. */
  readonly copies: number;
}

/** Chooses which block to ask of which supplier, by GLive's in-order and rare sets (Payberah 3.3.2). */
export class Scheduler {
  readonly #context: StrategyContext;
  readonly #imports: Pick<Imports, "rankOf">;
  readonly #early: EarlyRequests;
  readonly #ended: (supplier: Supplier, nowMs: number) => void;
  readonly #asked = new Set<number>();

  constructor(
    context: StrategyContext,
    imports: Pick<Imports, "rankOf">,
    early: EarlyRequests,
    ended: (supplier: Supplier, nowMs: number) => void,
  ) {
    this.#context = context;
    this.#imports = imports;
    this.#early = early;
    this.#ended = ended;
  }

  isAsked(sequence: number): boolean {
    return this.#asked.has(sequence);
  }

  /** Blocks older than `untilMs` are left to their last chance. */
  pass(suppliers: readonly Supplier[], timing: PullTiming, untilMs: number, nowMs: number): void {
    const { blocks, config, random, upload: outflow } = this.#context;
    const free = suppliers.filter((supplier) => supplier.hasRoom(nowMs));
    const end = Math.min(blocks.next + MAX_SPAN, Math.max(0, ...free.map(({ map }) => endOf(map))));
    if (end <= blocks.next) return;
    const inOrder: Choice[] = [];
    const rare: Choice[] = [];
    for (const missing of missingBlocks(blocks, end, 1000 / config.blocksPerSecond, nowMs)) {
      if (!this.#isDue(missing, timing, untilMs) || !free.some(({ map }) => holds(map, missing.sequence))) continue;
      const all = suppliers.filter(({ map }) => holds(map, missing.sequence));
      const choice = { missing, holders: this.#allowed(all, missing, timing), copies: all.length + random() };
      (missing.ageMs >= timing.urgentMs ? inOrder : rare).push(choice);
    }
    inOrder.reverse();
    rare.sort((a, b) => b.copies - a.copies);
    // An edge that holds nothing rare has nothing to give, and its upload is lost to the swarm.
    let needsRareBlock = outflow.debtMs() <= timing.busyMs;
    while (inOrder.length + rare.length > 0) {
      const isInOrder = rare.length === 0 || (!needsRareBlock && inOrder.length > 0 && random() < IN_ORDER_SHARE);
      const { missing, holders } = (isInOrder ? inOrder : rare).pop() as Choice;
      const awaited = this.#early.supplierOf(missing.sequence);
      const supplier = leastLoaded(awaited ? holders.filter((holder) => holder !== awaited) : holders, nowMs);
      if (!supplier || !((needsRareBlock && !isInOrder) || isWorthAsking(supplier, missing, timing, untilMs))) continue;
      if (awaited && isWorthAwaiting(awaited, missing, timing)) {
        this.#early.offered(missing.sequence, supplier, timing, nowMs);
        continue;
      }
      this.#early.abandon(missing.sequence);
      this.#ask(supplier, missing, timing, nowMs);
      needsRareBlock = false;
    }
  }

  #isDue({ sequence, ageMs, isGap }: MissingBlock, { urgentMs, usableMs }: PullTiming, untilMs: number): boolean {
    if (this.#asked.has(sequence) || (isGap && ageMs > untilMs)) return false;
    if (untilMs < usableMs && this.#context.blocks.isAtLastChance(sequence)) return false;
    return (isGap && ageMs >= urgentMs) || !this.#context.assignedFeeds.some((feed) => carries(feed, sequence));
  }

  /** Another zone is asked only by the edge whose turn it is, unless time runs short. */
  #allowed(holders: Supplier[], { sequence, ageMs }: MissingBlock, { urgentMs, usableMs }: PullTiming): Supplier[] {
    const pressure = (ageMs - urgentMs) / (LOCAL_SHARE * (usableMs - urgentMs));
    if (pressure >= 1) return holders.some(isProven) ? holders.filter(isProven) : holders;
    const near = holders.filter(({ isNear }) => isNear);
    const rank = this.#imports.rankOf(sequence);
    return near.length === 0 && (rank === 0 || pressure >= (rank - 1) / STAND_INS) ? holders : near;
  }

  #ask(supplier: Supplier, { sequence }: MissingBlock, timing: PullTiming, nowMs: number): void {
    const { bitrateBps, blocksPerSecond } = this.#context.config;
    const timeoutMs = supplier.timeoutMs(timing);
    this.#asked.add(sequence);
    supplier.asked(bitrateBps / blocksPerSecond);
    this.#context.pull(supplier.record, sequence, timeoutMs, (isFound, endedAtMs) => {
      const tookMs = Math.max(0, endedAtMs - nowMs);
      this.#asked.delete(sequence);
      if (isFound) supplier.answered(tookMs, timing, endedAtMs);
      else supplier.failed(tookMs >= 0.9 * timeoutMs, timing, endedAtMs);
      this.#ended(supplier, endedAtMs);
    });
  }
}

function isProven(supplier: Supplier): boolean {
  return supplier.isProven;
}

/**
 * A busy supplier is kept for the blocks that few have, and those that cannot wait for another to get them. Its answer
 * must come before the last chance is taken, or the block comes twice.
 */
function isWorthAsking(
  { loadMs }: Supplier,
  { ageMs, isGap }: MissingBlock,
  timing: PullTiming,
  untilMs: number,
): boolean {
  if (loadMs <= timing.busyMs || ageMs <= timing.youngMs) return true;
  return ageMs >= timing.urgentMs && !(isGap && ageMs + 1.5 * timing.queueMs > untilMs);
}

/** An urgent block has no time for an early request to be withdrawn and refused, unless that supplier is about to send it. */
function isWorthAwaiting(
  { map }: Supplier,
  { sequence, ageMs, isGap }: MissingBlock,
  { urgentMs }: PullTiming,
): boolean {
  return !isGap || ageMs < urgentMs || holds(map, sequence);
}

/** Of those with room for a request, and in the edge's own zone if any is. */
function leastLoaded(holders: readonly Supplier[], nowMs: number): Supplier | undefined {
  let best: Supplier | undefined;
  for (const holder of holders) {
    if (!holder.hasRoom(nowMs)) continue;
    if (!best || (holder.isNear === best.isNear ? holder.loadMs < best.loadMs : holder.isNear)) best = holder;
  }
  return best;
}
