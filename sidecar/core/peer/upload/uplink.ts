import type { LinkReport, Subscription } from "../../../../proto/generated/halocast/v1/block.ts";
import type { ProbeResponse, Retirement, PeerConfig } from "../../../../proto/generated/halocast/v1/session.ts";
import { TokenBuckets } from "../../../../common/base/token-bucket.ts";
import { carries, wireBytes, type HeldBlock, type SignedBlock } from "../../../../common/model/block.ts";
import type { Caller } from "../../../../common/model/credential.ts";
import { MAX_LOOK_BACK_MS } from "../../../../common/model/demand.ts";
import type { HopHeader } from "../shared/actions.ts";
import { Backlog, type Send } from "./backlog.ts";
import { MAX_GAPS_ASKED } from "../shared/block-window.ts";
import { Children, type Child } from "./children.ts";
import { HopHeaders } from "./hop-headers.ts";
import { PullQueue } from "./pull-queue.ts";
import { pullPatienceMs } from "../../../../common/model/peer-timing.ts";
import { BURST_MS, UploadBudget } from "./upload-budget.ts";
import type { PeerContext } from "../shared/context.ts";

const MAX_CHILDREN = 65_536;

/** How long a live block may wait, beyond the burst, before newer ones go first. */
const LIVE_WAIT_MS = 100;
/**
 * How long a block of an urgent feed may wait after an overload, whose burst would otherwise leave a lasting delay. It is
 * long, since a whole tree must repair a block that is passed over.
 */
const URGENT_WAIT_SHARE_OF_LATENCY = 1 / 4;
/** The most that spare upload may delay a hop. On a link that has nothing to spare, it queues before the live blocks. */
const SPARE_SHARE_OF_LATENCY = 1 / 24;
/**
 * The most that pulls may queue in the link. Beyond that they wait here, so as not to hold up the edge's own requests
 * and buffer maps.
 */
const PULL_SHARE_OF_LATENCY = 1 / 100;
/**
 * The age from which a pulled block goes first. Behind blocks with fewer copies, it would lapse at every supplier in
 * turn.
 */
const LATE_SHARE_OF_LATENCY = 0.55;

/**
 * The rate limit on what one edge gets beside its live feeds, by fetching or by subscribing anew: enough to do without
 * any feed.
 */
const EDGE_RATE_LIMIT = { streams: 1.25, beyondLatencyMs: 2000 };

/** Earlier segments go only from a budget that is this close to full, so that repairs and pulls still find some spare. */
const IDLE_WITHIN_MS = 10;

/** A burst is declared in steps, so that a block's children mostly get the same bytes. */
const BURST_STEP_MS = 100;

type Context = Pick<PeerContext, "clock" | "overload" | "window" | "config" | "emit">;

/**
 * Sends all blocks and keepalives to other peers, within the upload budget. Times are on the peer's own clock.
 *
 * Invariant: every fetch that is queued here ends in one `send` or one `refuse`.
 */
export class Uplink {
  readonly #peer: Context;
  readonly #budget = new UploadBudget();
  readonly #children = new Children();
  readonly #backlog = new Backlog();
  readonly #pulls = new PullQueue();
  readonly #hopHeaders = new HopHeaders();
  readonly #rateLimits = new TokenBuckets();
  #uploadBps = 0;
  #sentBytes = 0;
  #sentBlocks = 0;
  #sentAtMs = -Infinity;

  constructor(peer: Context) {
    this.#peer = peer;
  }

  get children(): number {
    return this.#children.size;
  }

  get sentBlocks(): number {
    return this.#sentBlocks;
  }

  /** When the uplink last sent a block. */
  get sentAtMs(): number {
    return this.#sentAtMs;
  }

  /** How long one block takes to send, or 0 while there is no child to send any to. */
  get blockSendMs(): number {
    const { bitrateBps, blocksPerSecond, uploadBps } = this.#peer.config();
    const isSending = this.children > 0 && uploadBps > 0 && blocksPerSecond > 0;
    return isSending ? (1000 * bitrateBps) / blocksPerSecond / uploadBps : 0;
  }

  /** How long the upload would take to pay for what it has sent and queued. */
  debtMs(nowMs: number): number {
    return this.#budget.debtMs(this.#backlog.bytes + this.#pulls.bytes, nowMs);
  }

  /** The load that may be delaying this peer's blocks, with no fault in the link. */
  load(nowMs: number): Pick<ProbeResponse, "backlogged" | "burstMs"> {
    return { backlogged: this.#backlog.bytes > 0, burstMs: this.#budget.recentBurstMs(nowMs) };
  }

  /** `share` is the part of the peer's upload that this swarm may use. */
  configure({ uploadBps, profiledBps, onDemand }: PeerConfig, nowMs: number, share = 1): void {
    this.#budget.setRate(Math.min(profiledBps ?? Infinity, share * uploadBps), profiledBps !== undefined, nowMs);
    // A cloud pod's upload moves to a track for its first watcher, who needs spare upload, which only a full budget has.
    if (onDemand && uploadBps > this.#uploadBps) this.#budget.addBurstOf(share * (uploadBps - this.#uploadBps));
    this.#uploadBps = uploadBps;
  }

  /** Returns the bytes of blocks sent since the last call. */
  takeSentBytes(): number {
    const bytes = this.#sentBytes;
    this.#sentBytes = 0;
    return bytes;
  }

  /** Pays for a probe, if there is upload to spare. */
  affordProbe(bytes: number, nowMs: number): boolean {
    const isAffordable = this.#hasSpare(nowMs);
    if (isAffordable) this.#budget.spend(bytes, nowMs);
    return isAffordable;
  }

  /** Pays for bytes while no block waits and the budget is nearly full, and returns 0; or else how long to wait. */
  takeIdle(bytes: number, nowMs: number, mayBurst = false): number {
    if (this.#backlog.bytes + this.#pulls.bytes > 0) return IDLE_WITHIN_MS;
    const waitMs =
      this.#budget.spareAtMs(
        Math.min(mayBurst ? Infinity : IDLE_WITHIN_MS, this.#latencyMs * PULL_SHARE_OF_LATENCY),
        nowMs,
      ) - nowMs;
    if (waitMs > 0) return waitMs;
    this.#budget.spend(bytes, nowMs);
    this.#sentBytes += bytes;
    return 0;
  }

  /** Adds a child, and queues the blocks that it has missed. A child that is a term ahead waits for `onNewTerm`. */
  subscribe(child: number, caller: Caller, subscription: Subscription, nowMs: number): void {
    if (this.#children.size >= MAX_CHILDREN) return this.#peer.emit({ type: "refuse", child });
    const gaps = subscription.gaps.slice(0, MAX_GAPS_ASKED).filter((gap) => carries(subscription, gap));
    const state = {
      number: child,
      caller,
      subscription: { ...subscription, gaps },
      newest: subscription.from - 1,
      isLapsing: false,
      retired: undefined,
    };
    this.#children.add(state);
    this.#hopHeaders.add(state, nowMs);
    this.#replay(state, nowMs);
  }

  /** Queues the missed blocks of the children that came to this term before this peer did. */
  onNewTerm(nowMs: number): void {
    for (const child of this.#children)
      if (child.subscription.epoch === this.#peer.window.epoch) this.#replay(child, nowMs);
  }

  /** Marks a child whose grant is lapsing. Unless it is handing over, such a child gets only spare upload. */
  setLapsing(number: number, isLapsing: boolean): void {
    const child = this.#children.get(number);
    if (child) child.isLapsing = isLapsing;
  }

  /** Ends a subscription at this block, from which a later subscription of the same child takes over. */
  supersede(number: number, handover: number): void {
    const child = this.#children.get(number);
    if (child) child.retired = { handover, lapsesAtMs: Infinity };
  }

  unsubscribe(number: number): void {
    const child = this.#children.get(number);
    if (child) this.#hopHeaders.delete(child);
    this.#children.delete(number);
  }

  /** Ends a child's subscription at the block from which its new parent takes over. */
  retire({ subscriber, stripes, stripe, handover }: Retirement, nowMs: number): void {
    for (const child of this.#children.of(stripe)) {
      const { subscription, caller } = child;
      if (caller.id !== subscriber || subscription.stripes !== stripes || subscription.from >= handover) continue;
      child.retired ??= { handover, lapsesAtMs: this.#peer.clock.toSource(nowMs) + this.#latencyMs };
    }
  }

  /** Puts a link report on the next delivery to a child. Returns false if the report cannot go that way. */
  piggyback(report: LinkReport, subscriber: string, nowMs: number): boolean {
    return this.#hopHeaders.post(report, subscriber, nowMs);
  }

  /** Queues a new block for each child whose stripe has it. */
  forward(held: HeldBlock): void {
    for (const child of this.#children.of(held.block.sequence)) this.#offer(child, held);
  }

  /**
   * Queues the store's answer to a fetch, unless it would come too late. Answers at a block's last chance, which is never
   * in the first half of its life, are sure of half of the upload. Earlier ones get only what is spare.
   */
  answerAsStore(child: number, caller: Caller, held: HeldBlock, nowMs: number): void {
    const leftMs = held.block.timestampMs + this.#latencyMs - this.#peer.clock.toSource(nowMs);
    if (leftMs > this.#latencyMs / 2) return this.answerPull(child, caller, held, nowMs);
    const affordableBytes = (this.#budget.bytesPerMs / 2) * (leftMs / 2);
    const isInTime = this.#backlog.answerBytes <= affordableBytes || this.#budget.has(this.#backlog.bytes, nowMs);
    if (isInTime && this.#takeTokens(caller, held, nowMs))
      this.#backlog.add("answer", { child, held, feed: undefined });
    else this.#peer.emit({ type: "refuse", child });
  }

  /** Queues the answer to a child's pull behind all feeds, unless it would wait too long. */
  answerPull(child: number, caller: Caller, held: HeldBlock, nowMs: number, isPriority = false): void {
    const patienceMs = pullPatienceMs(this.#latencyMs);
    const hasRoom = this.#pulls.bytes < this.#budget.bytesPerMs * patienceMs && !this.#pulls.isFull;
    const isLate = this.#peer.clock.toSource(nowMs) - held.block.timestampMs > LATE_SHARE_OF_LATENCY * this.#latencyMs;
    if (hasRoom && this.#takeTokens(caller, held, nowMs))
      this.#pulls.add({ child, held, isPriority: isPriority || isLate, lapsesAtMs: nowMs + patienceMs });
    else this.#peer.emit({ type: "refuse", child });
  }

  /** Answers a fetch at once from spare upload, or refuses it so that the asker can try elsewhere. */
  answerIfSpare(child: number, caller: Caller, held: HeldBlock, nowMs: number): void {
    if (this.#hasSpare(nowMs) && this.#takeTokens(caller, held, nowMs)) this.#send(child, held, nowMs);
    else this.#peer.emit({ type: "refuse", child });
  }

  /** Sends what the budget allows, and the keepalives that are due. Returns when to call again. */
  advance(nowMs: number): number {
    const sendAtMs = Math.min(this.#drain(nowMs), this.#drainPulls(nowMs));
    if (nowMs >= this.#hopHeaders.keepaliveAtMs) {
      for (const child of this.#hopHeaders.takeDue(nowMs))
        this.#peer.emit({ type: "keepalive", child: child.number, header: this.#header(child, undefined, nowMs) });
    }
    return Math.min(sendAtMs, this.#hopHeaders.keepaliveAtMs);
  }

  get #latencyMs(): number {
    return this.#peer.config().latencyMs;
  }

  #drain(nowMs: number): number {
    if (this.#backlog.bytes === 0) return Infinity;
    const sourceNowMs = this.#peer.clock.toSource(nowMs);
    if (this.#peer.overload.isOngoing)
      this.#backlog.clearStanding(sourceNowMs - Math.max(BURST_MS, this.#latencyMs * URGENT_WAIT_SHARE_OF_LATENCY));
    const staleMs = sourceNowMs - LIVE_WAIT_MS - this.#budget.withheldMs;
    for (let priority = this.#backlog.selectQueue(staleMs); priority; priority = this.#backlog.selectQueue(staleMs)) {
      // Pulls are owed, and wait for a fuller budget than catching up would ever leave.
      if (priority === "catchUp" && this.#pulls.bytes > 0)
        return this.#trimBacklog() ? this.#pulls.lapsesAtMs : Infinity;
      const readyAtMs = priority === "catchUp" ? this.#spareAtMs(nowMs) : this.#budget.openAtMs(nowMs);
      if (readyAtMs > nowMs) return this.#trimBacklog() ? readyAtMs : Infinity;
      const send = this.#backlog.take(priority);
      if (!send || !this.#isWanted(send, sourceNowMs)) continue;
      this.#send(send.child, send.held, nowMs);
      if (!send.feed) continue;
      send.held.owed = (send.held.owed ?? 1) - 1;
      send.held.sentAtMs = sourceNowMs;
    }
    return Infinity;
  }

  #drainPulls(nowMs: number): number {
    while (this.#pulls.bytes > 0) {
      const lapsed = this.#pulls.takeLapsed(nowMs);
      if (lapsed) {
        this.#peer.emit({ type: "refuse", child: lapsed.child });
        continue;
      }
      const readyAtMs = this.#budget.spareAtMs(this.#latencyMs * PULL_SHARE_OF_LATENCY, nowMs);
      if (readyAtMs > nowMs) return Math.min(readyAtMs, this.#pulls.lapsesAtMs);
      const pull = this.#pulls.take();
      if (pull) this.#send(pull.child, pull.held, nowMs);
    }
    return Infinity;
  }

  #replay(child: Child, nowMs: number): void {
    const { window, clock } = this.#peer;
    const { subscription, caller } = child;
    const missed = [
      ...subscription.gaps.flatMap((gap) => window.get(gap) ?? []),
      ...window.since(subscription, subscription.from),
    ].filter(({ block }) => this.#isFor(subscription, block));
    child.newest = Math.max(child.newest, missed.at(-1)?.block.sequence ?? -1);
    const isDue = ({ block }: HeldBlock): boolean => clock.toSource(nowMs) < block.timestampMs + this.#latencyMs;
    for (const held of missed) if (isDue(held) && this.#takeTokens(caller, held, nowMs)) this.#offer(child, held);
  }

  /** Whether a block is valid for a subscriber: it is of the subscriber's term, or of one that this goes on from. */
  #isFor({ epoch }: Subscription, block: SignedBlock): boolean {
    return block.epoch === epoch || (block.epoch < epoch && this.#peer.window.terms.some((one) => one.epoch === epoch));
  }

  #offer(child: Child, held: HeldBlock): void {
    const { from, gaps, urgent } = child.subscription;
    const { sequence } = held.block;
    if (!this.#isFor(child.subscription, held.block) || (sequence < from && !gaps.includes(sequence))) return;
    if (child.retired && sequence >= child.retired.handover && held.heldAtMs < child.retired.lapsesAtMs) return;
    // A cloud pod does not repair its gaps, and all of its children would have to.
    const isSurplus = sequence < child.newest || (child.isLapsing && !child.retired);
    const priority = urgent || child.caller.role !== "edge" ? "urgent" : isSurplus ? "catchUp" : "live";
    child.newest = Math.max(child.newest, sequence);
    held.owed = (held.owed ?? 0) + 1;
    this.#backlog.add(priority, { child: child.number, held, feed: child });
  }

  /** Counts a block against the caller's rate limit, and returns false if the limit is reached. */
  #takeTokens({ id, role }: Caller, { block }: HeldBlock, nowMs: number): boolean {
    const perSecond = (EDGE_RATE_LIMIT.streams * this.#peer.config().bitrateBps) / 8;
    const lookBackMs = this.#peer.config().onDemand ? MAX_LOOK_BACK_MS : 0;
    const burst = (perSecond * (this.#latencyMs + EDGE_RATE_LIMIT.beyondLatencyMs + lookBackMs)) / 1000;
    return role !== "edge" || this.#rateLimits.of(id).take({ burst, perSecond }, nowMs, wireBytes(block));
  }

  #spareAtMs(nowMs: number): number {
    return this.#budget.spareAtMs(this.#latencyMs * SPARE_SHARE_OF_LATENCY, nowMs);
  }

  #hasSpare(nowMs: number): boolean {
    return this.#backlog.bytes + this.#pulls.bytes === 0 && this.#spareAtMs(nowMs) <= nowMs;
  }

  /**
   * Whether a queued block is still to be sent. A fetch must be answered; a subscription skips a block that is past its
   * deadline.
   */
  #isWanted({ child, held, feed }: Send, sourceNowMs: number): boolean {
    return !feed || (sourceNowMs < held.block.timestampMs + this.#latencyMs && this.#children.get(child) !== undefined);
  }

  /**
   * Keeps the backlog to what the budget can send in half the latency, by when the child has asked elsewhere. Returns
   * whether any is left.
   */
  #trimBacklog(): boolean {
    const limitBytes = Math.max(0, (this.#budget.bytesPerMs * this.#latencyMs) / 2);
    while (this.#backlog.bytes > limitBytes) {
      const send = this.#backlog.dropOne();
      if (send && !send.feed) this.#peer.emit({ type: "refuse", child: send.child });
    }
    return this.#backlog.bytes > 0;
  }

  #send(child: number, held: HeldBlock, nowMs: number): void {
    const bytes = wireBytes(held.block);
    this.#budget.spend(bytes, nowMs);
    this.#sentBytes += bytes;
    this.#sentBlocks++;
    this.#sentAtMs = nowMs;
    this.#peer.emit({ type: "send", child, held, header: this.#header(this.#children.get(child), held, nowMs) });
  }

  #header(child: Child | undefined, held: HeldBlock | undefined, nowMs: number): HopHeader {
    const sourceNowMs = this.#peer.clock.toSource(nowMs);
    const relayedAtMs = Math.max(0, Math.round(held?.heldAtMs ?? sourceNowMs));
    const waitedMs = Math.max(0, Math.round(sourceNowMs - relayedAtMs));
    const burstMs = Math.round(this.#budget.recentBurstMs(nowMs) / BURST_STEP_MS) * BURST_STEP_MS;
    const { skipped, reports } = this.#hopHeaders.fill(child, held?.block.sequence, nowMs);
    return { relayedAtMs, waitedMs, skipped, burstMs, reports };
  }
}
