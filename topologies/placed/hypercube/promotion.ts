import type { Cube } from "./cube.ts";
import { districtsOf } from "./zone-subcubes.ts";
import type { Edge } from "./edge.ts";
import { levelOf } from "./rule.ts";

/** A swap gives the neighbours of two vertices a new parent, so they are few, and only for a clear gain. */
export const SWAP_INTERVAL_MS = 2000;
const ADVANTAGE = 1.5;
/** Viewers who only look in never disturb the upper levels. */
const PROBATION_MS = 30_000;

/** Within one zone, so that the swap takes no link out of it. */
export function nextSwap(cube: Cube, nowMs: number): [Edge, Edge] | undefined {
  const pairs = districtsOf(cube).map((edges) => swapAmong(edges, cube.lastLevel, nowMs));
  return pairs.filter((pair) => pair !== undefined).sort(([a], [b]) => levelAt(a) - levelAt(b))[0];
}

function levelAt({ vertex = 0 }: Edge): number {
  return levelOf(vertex);
}

/** The worst edge of the highest level that has a much better one below it, and the best of those. */
function swapAmong(edges: readonly Edge[], lastLevel: number, nowMs: number): [Edge, Edge] | undefined {
  const worst: Rated[] = [];
  const best: Rated[] = [];
  for (const edge of edges) {
    const level = levelAt(edge);
    const rated = { edge, merit: edge.merit(nowMs) };
    if (rated.merit < (worst[level]?.merit ?? Infinity)) worst[level] = rated;
    if (rated.merit > (best[level]?.merit ?? 0) && edge.ageMs(nowMs) >= PROBATION_MS) best[level] = rated;
  }
  for (let level = 1; level < lastLevel; level++) {
    const incumbent = worst[level];
    const [challenger] = best.slice(level + 1).sort((a, b) => b.merit - a.merit);
    if (incumbent && challenger && challenger.merit >= ADVANTAGE * incumbent.merit)
      return [incumbent.edge, challenger.edge];
  }
  return undefined;
}

interface Rated {
  readonly edge: Edge;
  readonly merit: number;
}
