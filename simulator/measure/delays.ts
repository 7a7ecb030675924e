const DELAY_BIN_MS = 10;

/** Counts of blocks, by their delay in bins. */
export type Delays = number[];

export function addDelay(delays: Delays, delayMs: number): void {
  const bin = Math.floor(delayMs / DELAY_BIN_MS);
  while (delays.length <= bin) delays.push(0);
  delays[bin] = (delays[bin] ?? 0) + 1;
}

/** The delay within which that many blocks came, to the next bin; nothing if fewer came. */
export function delayOf(delays: Delays, blocks: number): number | undefined {
  let left = blocks;
  const bin = delays.findIndex((count) => (left -= count) <= 0);
  return bin < 0 ? undefined : (bin + 1) * DELAY_BIN_MS;
}

/** The delay within which a share of the blocks came, to the next bin; nothing if none came. */
export function delayPercentile(seconds: readonly { delays: Delays }[], share: number): number | undefined {
  const bins = binsOf(seconds);
  return delayOf(bins, share * total(bins));
}

/** The percentage of the blocks that came in less than that time; nothing if none came. */
export function arrivedWithin(seconds: readonly { delays: Delays }[], delayMs: number): number | undefined {
  const bins = binsOf(seconds);
  return bins.length > 0 ? (100 * total(bins.slice(0, delayMs / DELAY_BIN_MS))) / total(bins) : undefined;
}

function total(counts: readonly number[]): number {
  return counts.reduce((sum, count) => sum + count, 0);
}

function binsOf(seconds: readonly { delays: Delays }[]): number[] {
  const bins: number[] = [];
  for (const { delays } of seconds) delays.forEach((count, bin) => (bins[bin] = (bins[bin] ?? 0) + count));
  return bins;
}
