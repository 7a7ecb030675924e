// Tunes V8 for an edge, which shares its machine, and for a distribution's source, which makes garbage for each file.
// Left alone, V8 keeps about 17 MB more from loading modules, and lets a busy heap grow to several times what is in use.
import { setFlagsFromString } from "node:v8";
import type { Pod } from "./pod.ts";

/** How far the heap may grow between full collections. Blocks count towards it, so a fast stream needs more. */
const GROWTH_PERCENT = { least: 20, aMegabit: 3, aRequest: 0.5, most: 300 };

const REVIEW_MS = 2000;

let setPercent: number | undefined;

/**
 * `requests` are those that an edge with HTTPS has in progress. A request that waits on HTTP/2 outlives the young generation, so
 * with hundreds of them, full collections would take a quarter of the CPU.
 */
export function keepHeapSmall(bitrateBps = 0, requests = 0): void {
  const { least, aMegabit, aRequest, most } = GROWTH_PERCENT;
  const percent = Math.min(
    most,
    Math.max(least, Math.round((aMegabit * bitrateBps) / 1e6 + aRequest * roughly(requests))),
  );
  if (percent === setPercent) return;
  setPercent = percent;
  setFlagsFromString("--semi-space-growth-factor=1");
  setFlagsFromString(`--heap-growing-percent=${percent}`);
}

/** Keeps the heap's growth in step with what a process takes and serves. Returns what stops that. */
export function followLoad({ certificate, httpDrain }: Pod, bitrateBps: () => number): () => void {
  const timer = setInterval(() => keepHeapSmall(bitrateBps(), certificate ? httpDrain.busy : 0), REVIEW_MS).unref();
  return () => clearInterval(timer);
}

/** Rounds down to a power of two, since setting a flag is not free. */
function roughly(count: number): number {
  return count < 1 ? 0 : 2 ** Math.floor(Math.log2(count));
}
