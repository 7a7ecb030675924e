/**
 * Updates a path's base delay: the least one-way delay seen, which is that of an empty queue. The estimate rises by
 * `drift` milliseconds for each millisecond since the last sample, because routes change and clocks drift apart.
 */
export function nextBaseDelayMs(baseMs: number, sampleMs: number, sinceLastMs: number, drift: number): number {
  return Math.min(sampleMs, baseMs + drift * Math.max(0, sinceLastMs));
}
