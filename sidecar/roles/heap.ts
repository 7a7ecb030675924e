// Tunes V8 for an edge, which shares its machine, and for a distribution's source, which makes garbage for each file.
// Left alone, V8 keeps about 17 MB more from loading modules, and lets a busy heap grow to several times what is in use.
import { setFlagsFromString } from "node:v8";
import { now } from "../../common/process/alarm.ts";
import type { Pod } from "./pod.ts";

/** How far the heap may grow between full collections. Blocks count towards it, so a fast stream needs more. */
const GROWTH_PERCENT = { least: 20, aMegabit: 3, aRequest: 0.5, most: 300 };

/**
 * What file transfers add to that. Their buffers die young, but count towards the growth until the young generation is
 * collected, so they need about 30 MB at any rate. More would only let garbage pile up for as long as a transfer lasts.
 */
const TRANSFER_PERCENT = { aMegabit: 3, most: 140 };

const REVIEW_MS = 2000;

let setPercent: number | undefined;

/**
 * `requests` are those that an edge with HTTPS has in progress. A request that waits on HTTP/2 outlives the young generation, so
 * with hundreds of them, full collections would take a quarter of the CPU.
 */
export function keepHeapSmall(bitrateBps = 0, requests = 0, transferBps = 0): void {
  const { least, aMegabit, aRequest, most } = GROWTH_PERCENT;
  const forStreams = Math.max(least, (aMegabit * bitrateBps) / 1e6 + aRequest * roughly(requests));
  const forTransfers = Math.min(TRANSFER_PERCENT.most, (TRANSFER_PERCENT.aMegabit * transferBps) / 1e6);
  const percent = Math.min(most, Math.round(forStreams + forTransfers));
  if (percent === setPercent) return;
  setPercent = percent;
  setFlagsFromString("--semi-space-growth-factor=1");
  setFlagsFromString(`--heap-growing-percent=${percent}`);
}

/** Keeps the heap's growth in step with what a process takes and serves. Returns what stops that. */
export function followLoad({ certificate, httpDrain, leftover }: Pod, bitrateBps = (): number => 0): () => void {
  const review = (): void => keepHeapSmall(bitrateBps(), certificate ? httpDrain.busy : 0, leftover.usedBps(now()));
  const timer = setInterval(review, REVIEW_MS).unref();
  return () => clearInterval(timer);
}

/** Rounds down to a power of two, since setting a flag is not free. */
function roughly(count: number): number {
  return count < 1 ? 0 : 2 ** Math.floor(Math.log2(count));
}
