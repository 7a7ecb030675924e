import type { Contact } from "../../../../proto/generated/halocast/v1/contact.ts";
import type { Wake } from "../../../../proto/generated/halocast/v1/demand.ts";
import type { Feed, Head, Heartbeat } from "../../../../proto/generated/halocast/v1/session.ts";
import type { HeldBlock, SignedBlock } from "../../../../common/model/block.ts";
import { LONGEST_BLOCK_MS } from "../../../../common/model/block-size.ts";
import { emptyCounters } from "../../protocol/counters.ts";
import { logOf } from "../../protocol/lineage.ts";
import type { PeerContext } from "../shared/context.ts";
import { CatchUp } from "./catch-up.ts";
import { Repair, type BlockSources, type RepairConfig, type RepairContext, type RepairDownlink } from "./repair.ts";
import { ReorderBuffer } from "./reorder-buffer.ts";
import { Smoothed } from "../../../../common/base/smoothed.ts";
import type { PlayoutAction } from "../../../../common/model/playout-action.ts";
import { Splicer } from "./splicer.ts";

/**
 * How long a hop time is remembered. Hops so slow that the trees were flattened can no longer be measured, and must not
 * keep them flat for good.
 */
const HOP_MEMORY_MS = 10_000;

/** The stream seems to have stopped when no new block has come for this long. */
const STOPPED_MS = 3 * LONGEST_BLOCK_MS;

type Context = RepairContext & Pick<PeerContext, "window" | "config">;

export type Measurements = Pick<
  Heartbeat,
  "counters" | "delayMs" | "hopMs" | "firstTurnMs" | "rootDelayMs" | "lastChanceMs"
>;

/**
 * An edge's playout buffer: it puts blocks in order, repairs the gaps before their deadlines, and measures how well that
 * goes. Times are on the source's clock.
 */
export class PlayoutBuffer {
  readonly #peer: Context;
  readonly #downlink: RepairDownlink;
  readonly #repair: Repair;
  readonly #splicer = new Splicer();
  readonly #delay = new Smoothed();
  readonly #rootDelay = new Smoothed();
  /** The time of one hop, indexed by turn: 0 for the feeds without a turn, and 1 for those that are served first. */
  readonly #hops = [0, 1].map(() => ({ time: new Smoothed(), atMs: -Infinity }));
  /** Absent before the first epoch, and while the edge does not watch. */
  #reorderBuffer: ReorderBuffer | undefined;
  #catchUp: CatchUp | undefined;
  /** The block after the last one that was played in this lineage. */
  #playedUntil: number | undefined;
  /** When a new block last came. */
  #blockAtMs = -Infinity;
  #counters = emptyCounters();

  constructor(peer: Context, downlink: RepairDownlink, sources: BlockSources) {
    this.#peer = peer;
    this.#downlink = downlink;
    this.#repair = new Repair(peer, downlink, sources);
  }

  /** The first block that is neither played nor lost. It is absent while the edge plays nothing. */
  get next(): number | undefined {
    return this.#reorderBuffer?.next;
  }

  /** The offset in the log up to which the edge has played. */
  get offset(): number | undefined {
    return this.#splicer.offset;
  }

  /** Plays out what is left of an old lineage, whose gaps can no longer be filled, and begins at `start`. */
  restart(start: Head, latencyMs: number): void {
    this.#endCatchUp();
    this.#reorderBuffer?.advance(latencyMs, Infinity);
    this.#playedUntil = undefined;
    this.#beginAt(start);
  }

  /** Stops playing, because nobody watches. What is missing now is no loss. */
  stop(): void {
    this.#reorderBuffer = this.#catchUp = undefined;
  }

  /** Begins to play. An edge that has only just stopped goes on where it was, and any other marks the gap. */
  wake({ start, startTimestampMs, entry = start }: Wake, nowMs: number): void {
    const from = Math.max(entry, this.#playedUntil ?? 0);
    const until = Math.max(start, from);
    if (from > (this.#playedUntil ?? from)) this.#peer.emit({ type: "lose", blocks: 0 });
    this.#beginAt({ sequence: until, timestampMs: startTimestampMs });
    for (const held of this.#peer.window.since({ stripes: 1, stripe: 0 }, until)) this.add(held);
    this.#catchUp = new CatchUp(this.#peer, this.#downlink, { from, until }, (playout) => this.#play(playout), nowMs);
  }

  /** Takes the answer to a fetch, and returns true if it was for a block before the start of the feeds. */
  onCatchUpResult(fetch: number, from: Contact, block: SignedBlock | undefined, nowMs: number): boolean {
    if (!this.#catchUp?.onFetchResult(fetch, block, nowMs)) return false;
    if (block) this.countArrival(block, from);
    this.#counters.neededBytes += block?.payload.length ?? 0;
    return true;
  }

  /**
   * Goes on into a new term, in which the blocks from `voidFrom` on are other ones. An edge that has played some of the
   * void blocks goes back to `start`, and the splicer then drops the bytes that come twice.
   */
  rewind(voidFrom: number, start: Head, nowMs: number): void {
    if ((this.next ?? 0) > voidFrom) this.#endCatchUp();
    this.#playedUntil &&= Math.min(this.#playedUntil, voidFrom);
    if ((this.next ?? 0) > voidFrom) this.#beginAt({ ...start, sequence: Math.max(voidFrom, start.sequence) });
    else this.#reorderBuffer?.dropFrom(voidFrom);
    this.#repair.onTakeover(nowMs);
  }

  /** Whether the stream seems to have stopped. */
  hasStopped(nowMs: number): boolean {
    return nowMs - this.#blockAtMs > STOPPED_MS;
  }

  /**
   * Connects to the store before a takeover's backlog is overdue. By then the edge's uplink is full of its children's
   * backlog, and a handshake that loses packets takes seconds.
   */
  expectBacklog(config: RepairConfig, nowMs: number): void {
    if (this.#reorderBuffer) this.#repair.preconnect(config, nowMs);
  }

  isAtLastChance(sequence: number): boolean {
    return this.#repair.isAtLastChance(sequence);
  }

  onHead(head: Head): void {
    this.#reorderBuffer?.onHead(head);
  }

  /**
   * Takes a block that the edge did not have. Its bytes count as needed now, when its cloud bytes do. Counted at playout,
   * they would lag while the edge waits for an earlier block, and the offload would seem to fall.
   */
  add(held: HeldBlock): void {
    if (!this.#reorderBuffer) return;
    this.#counters.neededBytes += held.block.payload.length;
    this.#blockAtMs = held.heldAtMs;
    this.#reorderBuffer.add(held);
  }

  /** Counts the cloud bytes of every arrival. Duplicates count too, because they are paid for. */
  countArrival(block: SignedBlock, from: Contact): void {
    if (from.role !== "edge") this.#counters.cloudBytes += block.payload.length;
    if (from.role === "store") this.#counters.storeBlocks++;
  }

  /** Measures a block that its parent pushed as soon as it had it. */
  measurePush(
    { block, heldAtMs: nowMs }: HeldBlock,
    { parent, turn }: Pick<Feed, "turn"> & { parent: Contact },
    relayedAtMs: number,
  ): void {
    const delayMs = Math.max(0, nowMs - block.timestampMs);
    this.#repair.onPush(delayMs, nowMs);
    this.#delay.add(delayMs);
    if (parent.role === "edge") {
      // Where children take turns, the longest paths go through the first of each, and the others wait for shorter ones.
      const hop = this.#hops[turn];
      hop?.time.add(Math.max(0, nowMs - relayedAtMs));
      if (hop) hop.atMs = nowMs;
    } else if (parent.role !== "store") {
      this.#rootDelay.add(delayMs);
    }
  }

  onFetchResult(fetch: number, found: boolean, nowMs: number): void {
    this.#repair.onFetchResult(fetch, found, nowMs);
  }

  /** Returns the figures for a heartbeat, and starts the counters afresh. */
  takeMeasurements(config: RepairConfig, nowMs: number): Measurements {
    for (const hop of this.#hops) if (nowMs - hop.atMs > HOP_MEMORY_MS) hop.time = new Smoothed();
    const [hopMs, firstTurnMs] = [this.#hops[0]?.time.bound(1), this.#hops[1]?.time.bound(0)];
    const counters = this.#counters;
    this.#counters = emptyCounters();
    const lastChanceMs = this.#repair.lastChanceMs(config);
    return {
      counters,
      delayMs: this.#delay.bound(1),
      hopMs,
      firstTurnMs,
      rootDelayMs: this.#rootDelay.bound(1),
      lastChanceMs,
    };
  }

  /** Plays and repairs, and returns when to call again. Before `readingUntilMs` no block is asked for or given up. */
  advance(config: RepairConfig, readingUntilMs: number, nowMs: number): number {
    const catchUpAtMs = this.#catchUp?.advance(nowMs) ?? Infinity;
    if (this.#catchUp?.isOver) this.#catchUp = undefined;
    return Math.min(catchUpAtMs, this.#advanceLive(config, readingUntilMs, nowMs));
  }

  #advanceLive(config: RepairConfig, readingUntilMs: number, nowMs: number): number {
    if (!this.#reorderBuffer) return Infinity;
    const isReading = nowMs < readingUntilMs;
    const deadlineMs = this.#reorderBuffer.advance(config.latencyMs, isReading ? -Infinity : nowMs);
    if (deadlineMs === Infinity) return Infinity;
    if (isReading) return readingUntilMs;
    return Math.min(deadlineMs, this.#repair.advance(this.#reorderBuffer, config, nowMs));
  }

  #endCatchUp(): void {
    this.#catchUp?.finish();
    this.#catchUp = undefined;
  }

  #beginAt(start: Head): void {
    this.#reorderBuffer = new ReorderBuffer(start, (playout) =>
      this.#catchUp ? this.#catchUp.hold(playout) : this.#play(playout),
    );
    this.#repair.reset();
  }

  #play(playout: PlayoutAction): void {
    if (playout.type === "lose") {
      this.#counters.missedBlocks += playout.blocks;
      return this.#peer.emit(playout);
    }
    this.#playedUntil = playout.block.sequence + 1;
    const block = this.#splicer.play(playout.block, logOf(this.#peer.window.terms, playout.block));
    if (!block) return;
    this.#counters[playout.outcome === "on_time" ? "onTimeBlocks" : "missedBlocks"]++;
    this.#peer.emit(block === playout.block ? playout : { ...playout, block });
  }
}
