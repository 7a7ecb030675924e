import { quotasFor } from "../slots.ts";

/** The weights of what a bid is judged by, the first first. Each outweighs all that follow. */
const WEIGHT = { quota: 4096, near: 2048, home: 1024 };

/** An edge as a bidder or a parent. Everybody works out the same from its card. */
export interface Means {
  readonly serial: number;
  readonly slots: number;
}

/**
 * The slots that an edge keeps for a stripe, which is then one of its homes. Spread over all stripes, as Sepidar has
 * them, ten slots would give each tree a fan-out of 1.25, and a thousand edges a depth of 25.
 */
export function quotaOn({ serial, slots }: Means, stripe: number, stripes: number): number {
  const quotas = quotasFor(slots, stripes);
  return quotas[(stripe + stripes - ((serial * quotas.length) % stripes)) % stripes] ?? 0;
}

/** Those that pass the stripe on come first, then those in the parent's zone, and then those that upload most in all. */
export function moneyOf(bidder: Means, parent: Means, isNear: boolean, stripe: number, stripes: number): number {
  const isHome = quotaOn(parent, stripe, stripes) > 0;
  const atHome = isHome ? WEIGHT.quota * quotaOn(bidder, stripe, stripes) + WEIGHT.home : 0;
  return atHome + (isNear ? WEIGHT.near : 0) + Math.min(WEIGHT.home - 1, 1 + bidder.slots);
}
