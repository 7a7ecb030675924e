import { carries } from "../../../../common/model/block.ts";
import type { StrategyContext } from "../../../contract/strategy.ts";
import { endOf, holds, MAX_SPAN } from "./buffer-map.ts";
import type { EarlyRequests, OnEnded, RankOf } from "./early-requests.ts";
import { missingBlocks, type MissingBlock } from "./missing-blocks.ts";
import type { PullTiming } from "./pull-timing.ts";
import type { Supplier } from "./supplier.ts";

/** GLive's h: how often the next request is from the in-order set, while both sets have blocks. */
const IN_ORDER_SHARE = 0.9;
/** This many edges after a block's importer stand in for it one by one as time runs out. The rest wait to the end. */
const STAND_INS = 4;
/** An urgent block is still sought in the edge's own zone for this share of the time to its last chance. */
const LOCAL_SHARE = 0.5;

interface Choice {
  readonly missing: MissingBlock;
  /** The suppliers that may be asked for the block. */
  readonly holders: readonly Supplier[];
  /** The number of suppliers that have the block, plus a random fraction that breaks ties. */
  readonly copies: number;
}

/** Chooses which block to ask of which supplier, by GLive's in-order and rare sets (Payberah 3.3.2). */
export class Scheduler {
  /** The blocks for which an ordinary request is under way. Only this class writes it. */
  readonly asked = new Set<number>();
  readonly #context: StrategyContext;
  readonly #early: EarlyRequests;
  readonly #rankOf: RankOf;
  readonly #onEnded: OnEnded;

  constructor(context: StrategyContext, early: EarlyRequests, rankOf: RankOf, onEnded: OnEnded) {
    this.#context = context;
    this.#early = early;
    this.#rankOf = rankOf;
    this.#onEnded = onEnded;
  }

  /** Asks for missing blocks as far as the suppliers have room. Those older than `untilMs` get their last chance. */
  pass(suppliers: readonly Supplier[], timing: PullTiming, untilMs: number, nowMs: number): void {
    const { blocks, config, random, upload } = this.#context;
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
    // An idle edge first gets one rare block. Without any it has nothing to give, and the swarm loses its upload.
    let needsRareBlock = upload.debtMs() <= timing.busyMs;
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

  /** Whether to pull a block. One that a feed should push is pulled only once it is urgent. */
  #isDue({ sequence, ageMs, isGap }: MissingBlock, { urgentMs, usableMs }: PullTiming, untilMs: number): boolean {
    if (this.asked.has(sequence) || (isGap && ageMs > untilMs)) return false;
    if (untilMs < usableMs && this.#context.blocks.isAtLastChance(sequence)) return false;
    return (isGap && ageMs >= urgentMs) || !this.#context.assignedFeeds.some((feed) => carries(feed, sequence));
  }

  /** The holders that may be asked. Only the block's importer asks another zone, unless time runs short. */
  #allowed(holders: Supplier[], { sequence, ageMs }: MissingBlock, { urgentMs, usableMs }: PullTiming): Supplier[] {
    const pressure = (ageMs - urgentMs) / (LOCAL_SHARE * (usableMs - urgentMs));
    if (pressure >= 1)
      return holders.some(({ isProven }) => isProven) ? holders.filter(({ isProven }) => isProven) : holders;
    const near = holders.filter(({ isNear }) => isNear);
    const rank = this.#rankOf(sequence);
    return near.length === 0 && (rank === 0 || pressure >= (rank - 1) / STAND_INS) ? holders : near;
  }

  #ask(supplier: Supplier, { sequence }: MissingBlock, timing: PullTiming, nowMs: number): void {
    const { bitrateBps, blocksPerSecond } = this.#context.config;
    const timeoutMs = supplier.timeoutMs(timing);
    this.asked.add(sequence);
    supplier.asked(bitrateBps / blocksPerSecond);
    this.#context.pull(supplier.record, sequence, timeoutMs, (isFound, endedAtMs) => {
      const tookMs = Math.max(0, endedAtMs - nowMs);
      this.asked.delete(sequence);
      if (isFound) supplier.answered(tookMs, timing, endedAtMs);
      else supplier.failed(tookMs >= 0.9 * timeoutMs, timing, endedAtMs);
      this.#onEnded(supplier, endedAtMs);
    });
  }
}

/**
 * Keeps a busy supplier for the blocks that few edges have, and for those that cannot wait. Its answer must come before
 * the last chance is taken, or the block would come twice.
 */
function isWorthAsking({ loadMs }: Supplier, missing: MissingBlock, timing: PullTiming, untilMs: number): boolean {
  const { ageMs, isGap } = missing;
  if (loadMs <= timing.busyMs || ageMs <= timing.youngMs) return true;
  return ageMs >= timing.urgentMs && !(isGap && ageMs + 1.5 * timing.queueMs > untilMs);
}

/** Whether to wait for an early request. An urgent block cannot, unless the supplier is about to send it. */
function isWorthAwaiting({ map }: Supplier, { sequence, ageMs, isGap }: MissingBlock, timing: PullTiming): boolean {
  return !isGap || ageMs < timing.urgentMs || holds(map, sequence);
}

/** The least loaded holder that has room for a request, from the edge's own zone if possible. */
function leastLoaded(holders: readonly Supplier[], nowMs: number): Supplier | undefined {
  let best: Supplier | undefined;
  for (const holder of holders) {
    if (!holder.hasRoom(nowMs)) continue;
    if (!best || (holder.isNear === best.isNear ? holder.loadMs < best.loadMs : holder.isNear)) best = holder;
  }
  return best;
}
