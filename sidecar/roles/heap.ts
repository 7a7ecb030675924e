// Tunes V8 for an edge, which shares its machine. Left alone, V8 keeps about 17 MB more from loading modules.
import { setFlagsFromString } from "node:v8";

/** How far the heap may grow between full collections. Blocks count towards it, so a fast stream needs more. */
const GROWTH_PERCENT = { least: 20, aMegabit: 3, most: 300 };

export function keepHeapSmall(bitrateBps = 0): void {
  const { least, aMegabit, most } = GROWTH_PERCENT;
  const percent = Math.min(most, Math.max(least, Math.round((aMegabit * bitrateBps) / 1e6)));
  setFlagsFromString("--semi-space-growth-factor=1");
  setFlagsFromString(`--heap-growing-percent=${percent}`);
}
