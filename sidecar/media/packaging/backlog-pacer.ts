import type { Block } from "../../../proto/generated/halocast/v1/block.ts";
import { burstLimitMs, CATCH_UP_SPEED, type StalledMs } from "./pace-limits.ts";

type Release = (block: Block, streamMs: number) => void;

/**
 * Spreads out the backlog that a stall of this process has left. Uplinks are sized for the stream's rate, so a burst
 * that is long beside the latency would miss its deadlines. A block's deadline counts from its release.
 *
 * No block is held for longer than recent stalls have lasted, nor than the latency. Without a stall, every block passes
 * at once, whatever the stream's clock says.
 */
export class BacklogPacer {
  readonly #stalledMs: StalledMs;
  readonly #latencyMs: () => number;
  readonly #release: Release;
  readonly #held: { block: Block; streamMs: number; dueAtMs: number }[] = [];
  #last: { nowMs: number; streamMs: number; stalledMs: number; dueAtMs: number } | undefined;
  #longestHoldMs = 0;

  constructor(stalledMs: StalledMs, latencyMs: () => number, release: Release) {
    this.#stalledMs = stalledMs;
    this.#latencyMs = latencyMs;
    this.#release = release;
  }

  /** When to call `advance`. */
  get dueAtMs(): number {
    return this.#held[0]?.dueAtMs ?? Infinity;
  }

  /** Takes a block that ends at `streamMs` on the stream's own clock. */
  push(block: Block, streamMs: number, nowMs: number): void {
    const stalledMs = this.#stalledMs();
    const last = this.#last ?? { nowMs, streamMs, stalledMs, dueAtMs: -Infinity };
    const leftMs = Math.max(0, this.#longestHoldMs - (CATCH_UP_SPEED - 1) * (nowMs - last.nowMs));
    this.#longestHoldMs = Math.min(this.#latencyMs(), leftMs + stalledMs - last.stalledMs);

    const pacedAtMs = Math.max(
      last.dueAtMs + (streamMs - last.streamMs) / CATCH_UP_SPEED,
      nowMs - burstLimitMs(this.#latencyMs()),
    );
    const dueAtMs = Math.min(pacedAtMs, nowMs + this.#longestHoldMs);
    this.#last = { nowMs, streamMs, stalledMs, dueAtMs };
    if (dueAtMs <= nowMs && this.#held.length === 0) return this.#release(block, streamMs);
    this.#held.push({ block, streamMs, dueAtMs });
    this.advance(nowMs);
  }

  advance(nowMs: number): void {
    // A further stall delays what is held too, so that it does not all come due together.
    const lateMs = nowMs - burstLimitMs(this.#latencyMs()) - this.dueAtMs;
    if (lateMs > 0 && this.#last) for (const due of [...this.#held, this.#last]) due.dueAtMs += lateMs;
    for (let next; this.dueAtMs <= nowMs && (next = this.#held.shift());)
      this.#release({ ...next.block, timestampMs: Math.floor(nowMs) }, next.streamMs);
  }
}
