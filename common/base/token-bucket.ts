/** A rate limit: the bucket's size, and the tokens that it regains each second. */
export interface Rate {
  readonly burst: number;
  readonly perSecond: number;
}

/** A token bucket, which starts full. */
export class TokenBucket {
  #spent = 0;
  #atMs = -Infinity;
  /** The rate that the last `take` was given. */
  #rate: Rate = { burst: 1, perSecond: 0 };

  /** The time of the last `take`. */
  get usedAtMs(): number {
    return this.#atMs;
  }

  /** Takes tokens. Returns false, and takes none, if too few are left. */
  take(rate: Rate, nowMs: number, amount = 1): boolean {
    this.#rate = rate;
    this.#spent = this.#spentAt(nowMs);
    this.#atMs = nowMs;
    const isAllowed = this.#spent + amount <= rate.burst;
    if (isAllowed) this.#spent += amount;
    return isAllowed;
  }

  refund(): void {
    this.#spent = Math.max(0, this.#spent - 1);
  }

  /** The share of the burst that is still spent at this time. At 0 the bucket is full. */
  spentShareAt(nowMs: number): number {
    return this.#spentAt(nowMs) / this.#rate.burst;
  }

  #spentAt(nowMs: number): number {
    return this.#spent > 0 ? Math.max(0, this.#spent - (this.#rate.perSecond * (nowMs - this.#atMs)) / 1000) : 0;
  }
}

/** The default limit on names, which is more than the peers that a channel may have. */
const MOST_NAMES = 131_072;
/** The fewest names that are worth a sweep. */
const LEAST_SWEPT = 64;

/**
 * A token bucket for each of many names, all on one clock. A name is forgotten once its bucket is full again, which
 * changes nothing for that name. If more than `most` buckets are partly spent at once, the fullest are forgotten too.
 * Memory is thus bounded by twice that count, and a flood of new names cannot reset a name that is at its limit.
 */
export class TokenBuckets {
  readonly #most: number;
  #byName = new Map<string, TokenBucket>();
  /** The size at which to sweep next. It is twice what the last sweep left, so a new name costs little on average. */
  #sweepAtSize = LEAST_SWEPT;

  constructor(most = MOST_NAMES) {
    this.#most = most;
  }

  /** The number of names that are remembered. */
  get size(): number {
    return this.#byName.size;
  }

  of(name: string): TokenBucket {
    const known = this.#byName.get(name);
    if (known) return known;
    if (this.#byName.size >= this.#sweepAtSize) this.#sweep();
    const tokenBucket = new TokenBucket();
    this.#byName.set(name, tokenBucket);
    return tokenBucket;
  }

  #sweep(): void {
    const all = [...this.#byName];
    const nowMs = all.reduce((latestMs, [, { usedAtMs }]) => Math.max(latestMs, usedAtMs), -Infinity);
    const kept = all.filter(([, tokenBucket]) => tokenBucket.spentShareAt(nowMs) > 0);
    if (kept.length > this.#most) kept.sort(([, a], [, b]) => b.spentShareAt(nowMs) - a.spentShareAt(nowMs));
    this.#byName = new Map(kept.slice(0, this.#most));
    this.#sweepAtSize = Math.max(LEAST_SWEPT, 2 * this.#byName.size);
  }
}

/** Scales one edge's rate limit to a whole invitation, since all edges that joined with it share one bucket. */
export function scaledRate({ burst, perSecond }: Rate, maxUses: number): Rate {
  return { burst: burst * maxUses, perSecond: perSecond * maxUses };
}
