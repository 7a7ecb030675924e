import { FAN_OUT, slotsFor, streamsFor } from "./slots.ts";

/** The range of the stripe count. It has an upper limit because each stripe costs every edge a subscription. */
const STRIPES = { fewest: 8, most: 32 };
/**
 * The share of the latency that one round of all stripes may last. An uplink needs up to a round to serve its children.
 */
const ROUND_SHARE_OF_LATENCY = 1 / 4;
/** The upload for each edge, in streams, beyond which more is of no use. */
const AMPLE = 1.1;

/** The standard for a new count: the share of the edges' upload that is in whole slots, and their mean fan-out. */
const GOOD = { used: 0.97, fanOut: 4 };
/** The lower standard for keeping a count. Parts of slots make up the difference, and a change moves every edge. */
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

/** Scores a stripe count: 1 if it meets the standard, and less by the share that it falls short. */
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
