import { TokenBucket } from "../../common/base/token-bucket.ts";
import { backoffMs, jittered } from "../../common/base/backoff.ts";
import type { Random } from "../../common/base/random.ts";

const RETRY = { firstMs: 200, longestMs: 4000 };
/** For all peers together. Where many fail at once, the fault is usually this process's own load or link. */
const BUDGET = { burst: 32, perSecond: 8 };
/** A peer that has not failed for this long starts afresh. */
const FORGOTTEN_MS = 30_000;

/** Decides when a peer whose last connection failed may be dialled again. Any other peer may be dialled at once. */
export class Redials {
  readonly #random: Random;
  readonly #budget = new TokenBucket();
  /** From the least recent failure to the most. */
  readonly #failures = new Map<string, { count: number; atMs: number; retryAtMs: number }>();

  constructor(random: Random) {
    this.#random = random;
  }

  /** Returns whether to dial now, and counts the dial if so. */
  take(peer: string, nowMs: number): boolean {
    this.#forgetOld(nowMs);
    const failure = this.#failures.get(peer);
    return !failure || (nowMs >= failure.retryAtMs && this.#budget.take(BUDGET, nowMs));
  }

  failed(peer: string, nowMs: number): void {
    const count = this.#failures.get(peer)?.count ?? 0;
    const waitMs = jittered(backoffMs(RETRY, count), this.#random);
    this.#failures.delete(peer);
    this.#failures.set(peer, { count: count + 1, atMs: nowMs, retryAtMs: nowMs + waitMs });
  }

  worked(peer: string): void {
    this.#failures.delete(peer);
  }

  #forgetOld(nowMs: number): void {
    for (const [peer, { atMs }] of this.#failures) {
      if (nowMs - atMs < FORGOTTEN_MS) return;
      this.#failures.delete(peer);
    }
  }
}
