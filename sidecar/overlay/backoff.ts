export interface Backoff {
  readonly firstMs: number;
  readonly longestMs: number;
}

/** The wait after a failure, which doubles with each earlier one in the run. */
export function backoffMs({ firstMs, longestMs }: Backoff, earlierFailures: number): number {
  return Math.min(longestMs, firstMs * 2 ** earlierFailures);
}
