import { FAN_OUT, slotsFor, streamsFor } from "./slots.ts";

/** Each stripe is a subscription for every edge. */
const STRIPES = { fewest: 8, most: 32 };
/** An uplink takes up to one round of the stripes to serve its children, so a round is kept to this share. */
const ROUND_SHARE_OF_LATENCY = 1 / 4;
/** Supply beyond this many streams an edge is of no use. */
const AMPLE = 1.1;

const GOOD = { used: 0.97, fanOut: 4 };
/** Remainders make up for this much, and a new count moves every edge to new parents. */
const TOLERABLE = { used: 0.85, fanOut: 3 };
const WORTHWHILE_GAIN = 0.1;

export interface Population {
  /** The number of edges that have each upload, in bit/s. */
  readonly uploads: ReadonlyMap<number, number>;
  readonly bitrateBps: number;
  readonly blocksPerSecond: number;
  readonly latencyMs: number;
}

/** The fewest stripes that put the edges' upload into whole slots with a good fan-out, or else the nearest to that. */
export function bestStripes(population: Population): number {
  let best = { stripes: STRIPES.fewest, merit: 0 };
  for (let stripes = STRIPES.fewest; stripes <= mostStripes(population); stripes++) {
    const merit = meritOf(population, stripes, GOOD);
    if (merit > best.merit) best = { stripes, merit };
  }
  return best.stripes;
}

/** The count to have in a running swarm: the present one, unless another is much better. */
export function betterStripes(population: Population, stripes: number): number {
  const isTooSlow = stripes > 1.5 * mostStripes(population);
  if (!isTooSlow && meritOf(population, stripes, TOLERABLE) === 1) return stripes;
  const best = bestStripes(population);
  const gain = meritOf(population, best, GOOD) - meritOf(population, stripes, GOOD);
  return isTooSlow || gain >= WORTHWHILE_GAIN ? best : stripes;
}

function mostStripes({ latencyMs, blocksPerSecond }: Population): number {
  const inTime = Math.floor((latencyMs * ROUND_SHARE_OF_LATENCY * blocksPerSecond) / 1000);
  return Math.max(STRIPES.fewest, Math.min(STRIPES.most, inTime));
}

/** 1 if the count meets the standard, and less by the share that it falls short. */
function meritOf({ uploads, bitrateBps }: Population, stripes: number, standard: typeof GOOD): number {
  let [edges, streams, slots, quotas] = [0, 0, 0, 0];
  for (const [uploadBps, count] of uploads) {
    const each = slotsFor(uploadBps, bitrateBps, stripes);
    edges += count;
    streams += count * streamsFor(uploadBps, bitrateBps);
    slots += count * each;
    quotas += count * Math.ceil(each / FAN_OUT);
  }
  if (slots === 0) return 0;
  const used = slots / stripes / Math.min(streams, AMPLE * edges);
  return Math.min(1, used / standard.used) * Math.min(1, slots / quotas / standard.fanOut);
}
