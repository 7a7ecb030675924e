import { USABLE_SHARE } from "../slots.ts";

const EASED_SHARE = 0.8;
/** The eased supply, in streams an edge, and the unused hops: from which to ease, and under which to stop. */
const BEGIN = { supply: 1.15, spareHops: 3 };
const END = { supply: 1.05, spareHops: 1 };

/**
 * The share of their uploads that edges offer as slots. Parents are filled from the top down, and a full one cannot
 * help a child to catch up. So where upload and time are ample, each keeps a fifth free.
 */
export function offeredShare(share: number, streamsAnEdge: number, spareHops: number): number {
  const least = share < 1 ? END : BEGIN;
  return EASED_SHARE * USABLE_SHARE * streamsAnEdge >= least.supply && spareHops >= least.spareHops ? EASED_SHARE : 1;
}
