import type { SignedBlock } from "../../../../common/model/block.ts";
import type { PlayoutAction } from "../../../../common/model/playout-action.ts";
import type { Downlink } from "../download/downlink.ts";
import type { PeerContext } from "../shared/context.ts";

/** The most fetches under way. They are about 1.5 s of the stream, so most catch-ups take one or two round trips. */
const AT_ONCE = 64;
/** The pause after a refusal, which means that the last resort has no upload to spare just now. */
const RETRY_MS = 40;
/** A last resort that has only refused for this long may be gone, or too new to have the blocks. The next is then asked. */
const TURN_MS = 200;
/** The live stream waits for the earlier blocks only while they keep coming, and never for longer than `inAllMs`. */
const PATIENCE = { withoutBlockMs: 1500, inAllMs: 10_000 };

type Context = Pick<PeerContext, "config" | "window">;

/**
 * Fetches the blocks between an entry point and the start of a waking edge's feeds, so that a player need not wait for
 * the next keyframe. It plays those first, and holds back the live blocks meanwhile. Times are on the source's clock.
 */
export class CatchUp {
  readonly #peer: Context;
  readonly #downlink: Pick<Downlink, "fetch">;
  readonly #emit: (playout: PlayoutAction) => void;
  readonly #until: number;
  readonly #endsAtMs: number;
  /** Invariant: each block from `#next` up to `#until` is in exactly one of these three. */
  #unasked: number[] = [];
  readonly #fetches = new Map<number, number>();
  readonly #arrived = new Map<number, SignedBlock>();
  readonly #live: PlayoutAction[] = [];
  #next: number;
  #hasPlayed = false;
  #progressAtMs: number;
  #retryAtMs = -Infinity;

  constructor(
    peer: Context,
    downlink: Pick<Downlink, "fetch">,
    { from, until }: { from: number; until: number },
    emit: (playout: PlayoutAction) => void,
    nowMs: number,
  ) {
    this.#peer = peer;
    this.#downlink = downlink;
    this.#emit = emit;
    this.#next = from;
    this.#until = until;
    this.#progressAtMs = nowMs;
    this.#endsAtMs = nowMs + PATIENCE.inAllMs;
    for (let sequence = from; sequence < until; sequence++) {
      const held = peer.window.get(sequence);
      if (held) this.#arrived.set(sequence, held.block);
      else this.#unasked.push(sequence);
    }
  }

  get isOver(): boolean {
    return this.#next >= this.#until;
  }

  /** Takes what the live stream would play now. */
  hold(playout: PlayoutAction): void {
    this.#live.push(playout);
  }

  /** Ends a fetch, and returns false if it is not one of this catch-up's. */
  onFetchResult(fetch: number, block: SignedBlock | undefined, nowMs: number): boolean {
    const sequence = this.#fetches.get(fetch);
    if (sequence === undefined) return false;
    this.#fetches.delete(fetch);
    if (block && block.epoch === this.#peer.window.epochAt(sequence)) {
      this.#arrived.set(sequence, block);
    } else {
      this.#unasked = [...this.#unasked, sequence].sort((a, b) => a - b);
      this.#retryAtMs = nowMs + RETRY_MS;
    }
    return true;
  }

  /** Plays what is in order and asks for more. Returns when to call again. */
  advance(nowMs: number): number {
    for (let block; (block = this.#arrived.get(this.#next)); this.#arrived.delete(this.#next++)) {
      // These blocks are old on purpose, so their age is no delay.
      this.#emit({ type: "play", block, delayMs: 0, outcome: "on_time" });
      this.#hasPlayed = true;
      this.#progressAtMs = nowMs;
    }
    const giveUpAtMs = Math.min(this.#endsAtMs, this.#progressAtMs + PATIENCE.withoutBlockMs);
    if (this.isOver || nowMs >= giveUpAtMs) {
      this.finish();
      return Infinity;
    }
    if (nowMs < this.#retryAtMs) return Math.min(giveUpAtMs, this.#retryAtMs);
    const { lastResorts } = this.#peer.config();
    const from = lastResorts[Math.floor((nowMs - this.#progressAtMs) / TURN_MS) % lastResorts.length];
    if (!from) return giveUpAtMs;
    for (const sequence of this.#unasked.splice(0, AT_ONCE - this.#fetches.size))
      this.#fetches.set(this.#downlink.fetch(from, sequence, PATIENCE.inAllMs), sequence);
    return giveUpAtMs;
  }

  /** Gives up on the rest, and goes over to the live stream. The rest is a loss only to a viewer who has begun. */
  finish(): void {
    if (!this.isOver) this.#emit({ type: "lose", blocks: this.#hasPlayed ? this.#until - this.#next : 0 });
    this.#next = this.#until;
    for (const playout of this.#live.splice(0)) this.#emit(playout);
  }
}
