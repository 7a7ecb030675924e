import type { Random } from "./random.ts";

export interface Backoff {
  readonly firstMs: number;
  readonly longestMs: number;
}

/** The wait after a failure, which doubles with each earlier one in the run. */
export function backoffMs({ firstMs, longestMs }: Backoff, earlierFailures: number): number {
  return Math.min(longestMs, firstMs * 2 ** earlierFailures);
}

/** Picks from half of a wait to all of it, so that peers that failed together do not all try again together. */
export function jittered(waitMs: number, random: Random): number {
  return waitMs * (0.5 + random() / 2);
}
