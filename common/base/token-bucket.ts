/** What may be done at once, and how fast that comes back. */
export interface Rate {
  readonly burst: number;
  readonly perSecond: number;
}

/** A token bucket, which starts full. */
export class TokenBucket {
  #spent = 0;
  #atMs = -Infinity;
  /** That of the last `take`. */
  #rate: Rate = { burst: 1, perSecond: 0 };

  /** The time of the last `take`. */
  get usedAtMs(): number {
    return this.#atMs;
  }

  /** Returns false, and takes nothing, if too little is left. */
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

  /** The share of its burst that has not come back by this time. At 0 it is as good as new. */
  spentShareAt(nowMs: number): number {
    return this.#spentAt(nowMs) / this.#rate.burst;
  }

  #spentAt(nowMs: number): number {
    return this.#spent > 0 ? Math.max(0, this.#spent - (this.#rate.perSecond * (nowMs - this.#atMs)) / 1000) : 0;
  }
}

/** More than the peers that a channel may have. */
const MOST_NAMES = 131_072;
/** Fewer names than this are not worth a sweep. */
const LEAST_SWEPT = 64;

/**
 * An allowance for each of many names, all on one clock. A name is forgotten once its allowance is full again, which
 * changes nothing for it. If more than `most` names have spent some at once, those that have spent least go too. So
 * memory is bounded by twice that count, and no number of passing names frees one that is at its limit.
 */
export class TokenBuckets {
  readonly #most: number;
  #byName = new Map<string, TokenBucket>();
  /** Twice what the last sweep left, which keeps the mean cost of a new name small. */
  #sweepAtSize = LEAST_SWEPT;

  constructor(most = MOST_NAMES) {
    this.#most = most;
  }

  /** The names that are remembered. */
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

/** What an invitation may do, when each of its seats may do this much. */
export function scaledRate({ burst, perSecond }: Rate, maxUses: number): Rate {
  return { burst: burst * maxUses, perSecond: perSecond * maxUses };
}
