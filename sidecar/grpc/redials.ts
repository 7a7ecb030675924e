import { TokenBucket } from "../../common/base/token-bucket.ts";
import { jittered } from "../../common/base/backoff.ts";
import { BackoffTable } from "../../common/base/backoff-table.ts";
import type { Random } from "../../common/base/random.ts";

const RETRY = { firstMs: 200, longestMs: 4000, memoryMs: 30_000, maxKeys: 4096 };
/** The rate limit on all redials together. Where many peers fail at once, the cause is usually this process or its link. */
const BUDGET = { burst: 32, perSecond: 8 };

/** Decides when a peer whose last connection failed may be dialled again. Any other peer may be dialled at once. */
export class Redials {
  readonly #random: Random;
  readonly #budget = new TokenBucket();
  readonly #backoffs = new BackoffTable(RETRY);

  constructor(random: Random) {
    this.#random = random;
  }

  /** Returns whether to dial now, and counts the dial if so. */
  take(peer: string, nowMs: number): boolean {
    if (this.#backoffs.failures(peer, nowMs) === 0) return true;
    return !this.#backoffs.isWaiting(peer, nowMs) && this.#budget.take(BUDGET, nowMs);
  }

  failed(peer: string, nowMs: number): void {
    this.#backoffs.fail(peer, nowMs, (waitMs) => jittered(waitMs, this.#random));
  }

  worked(peer: string): void {
    this.#backoffs.forget(peer);
  }
}
