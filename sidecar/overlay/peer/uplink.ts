import type { Subscription } from "../../../proto/generated/halocast/v1/block.ts";
import { carries, wireBytes, type HeldBlock } from "../block.ts";
import { Queue } from "../queue.ts";
import type { Emit } from "./actions.ts";
import type { BlockWindow } from "./block-window.ts";
import { UploadBudget } from "./upload-budget.ts";

const MAX_CHILDREN = 4096;

interface Send {
  readonly child: number;
  readonly held: HeldBlock;
  /** A fetch must be answered one way or the other; a subscription just skips the block. */
  readonly fetched: boolean;
}

/** Everything that a peer sends to other peers, within its upload budget. Times are on the source's clock. */
export class Uplink {
  readonly #emit: Emit;
  readonly #budget = new UploadBudget();
  readonly #children = new Map<number, Subscription>();
  readonly #urgent = new Queue<Send>();
  readonly #answers = new Queue<Send>();
  readonly #ordinary = new Queue<Send>();
  /** Feeds that the whole swarm depends on go first, then the store's answers at a block's last chance. */
  readonly #byPriority = [this.#urgent, this.#answers, this.#ordinary];
  #queuedBytes = 0;
  #latencyMs = 0;

  constructor(emit: Emit) {
    this.#emit = emit;
  }

  get children(): number {
    return this.#children.size;
  }

  configure(uploadBps: number, latencyMs: number, nowMs: number): void {
    this.#budget.setRate(uploadBps, nowMs);
    this.#latencyMs = latencyMs;
  }

  /** A child may be an epoch ahead of its parent. It then waits, and `forward` finds it. */
  subscribe(child: number, subscription: Subscription, window: BlockWindow): void {
    if (this.#children.size >= MAX_CHILDREN) return this.#emit({ type: "refuse", child });
    this.#children.set(child, subscription);
    for (const held of window.since(subscription, subscription.from)) this.#offer(child, subscription, held);
  }

  unsubscribe(child: number): void {
    this.#children.delete(child);
  }

  forward(held: HeldBlock): void {
    for (const [child, subscription] of this.#children) this.#offer(child, subscription, held);
  }

  /** Answers a fetch ahead of the ordinary subscriptions. */
  answerFirst(child: number, held: HeldBlock): void {
    this.#enqueue(this.#answers, { child, held, fetched: true });
  }

  /** Answers a fetch at once from spare upload, or refuses it so that the asker can try elsewhere. */
  answerIfSpare(child: number, held: HeldBlock, nowMs: number): void {
    const spare = this.#queuedBytes === 0 && this.#budget.trySpendSpare(wireBytes(held.block), nowMs);
    this.#emit(spare ? { type: "send", child, held } : { type: "refuse", child });
  }

  /** Sends what the budget allows, and returns when to call again. */
  advance(nowMs: number): number {
    for (const queue of this.#byPriority) {
      for (let send = queue.peek(); send; send = queue.peek()) {
        if (!this.#isWanted(send, nowMs)) this.#drop(queue);
        else if (this.#budget.trySpend(wireBytes(send.held.block), nowMs)) this.#send(queue, send);
        else return this.#shed(nowMs);
      }
    }
    return Infinity;
  }

  #offer(child: number, subscription: Subscription, held: HeldBlock): void {
    const { epoch, sequence } = held.block;
    if (epoch !== subscription.epoch || sequence < subscription.from || !carries(subscription, sequence)) return;
    this.#enqueue(subscription.urgent ? this.#urgent : this.#ordinary, { child, held, fetched: false });
  }

  #enqueue(queue: Queue<Send>, send: Send): void {
    queue.push(send);
    this.#queuedBytes += wireBytes(send.held.block);
  }

  #isWanted({ child, held, fetched }: Send, nowMs: number): boolean {
    return fetched || (nowMs < held.block.timestampMs + this.#latencyMs && this.#children.has(child));
  }

  /**
   * Keeps the queue to what the budget can send in half the latency. By then the child has asked elsewhere, and an
   * overloaded uplink that drops some blocks does less harm than one that makes all of them late.
   */
  #shed(nowMs: number): number {
    const limitBytes = (this.#budget.bytesPerMs * this.#latencyMs) / 2;
    for (const queue of this.#byPriority.toReversed()) {
      while (this.#queuedBytes > limitBytes && queue.length > 0) this.#drop(queue);
    }
    return this.#queuedBytes > 0 ? Math.max(nowMs + 1, this.#budget.readyAtMs()) : Infinity;
  }

  #send(queue: Queue<Send>, { child, held }: Send): void {
    queue.shift();
    this.#queuedBytes -= wireBytes(held.block);
    this.#emit({ type: "send", child, held });
  }

  #drop(queue: Queue<Send>): void {
    const send = queue.shift();
    if (!send) return;
    this.#queuedBytes -= wireBytes(send.held.block);
    if (send.fetched) this.#emit({ type: "refuse", child: send.child });
  }
}
