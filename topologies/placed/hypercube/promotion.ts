import type { Cube } from "./cube.ts";
import { groupByZone } from "./zone-subcubes.ts";
import type { CubePeer } from "./cube-peer.ts";
import { levelOf } from "./rule.ts";

/** The pace of swaps. They are rare and need a clear gain, since each gives two vertices' neighbours a new parent. */
export const SWAP_INTERVAL_MS = 2000;
const MIN_SCORE_RATIO = 1.5;
/** An edge is promoted only after this long, so that short visits never disturb the upper levels. */
const MIN_AGE_MS = 30_000;

/** Chooses two edges to swap, so that the better one rises. Both are of one zone, so that no more links cross zones. */
export function nextSwap(cube: Cube, nowMs: number): [CubePeer, CubePeer] | undefined {
  const pairs = groupByZone(cube).map((edges) => swapAmong(edges, cube.lastLevel, nowMs));
  return pairs.filter((pair) => pair !== undefined).sort(([a], [b]) => levelAt(a) - levelAt(b))[0];
}

function levelAt({ vertex = 0 }: CubePeer): number {
  return levelOf(vertex);
}

/** Returns the worst edge of the highest level that has a much better edge below it, and the best edge below it. */
function swapAmong(edges: readonly CubePeer[], lastLevel: number, nowMs: number): [CubePeer, CubePeer] | undefined {
  const worst: Scored[] = [];
  const best: Scored[] = [];
  for (const edge of edges) {
    const level = levelAt(edge);
    const scored = { edge, score: edge.score(nowMs) };
    if (scored.score < (worst[level]?.score ?? Infinity)) worst[level] = scored;
    if (scored.score > (best[level]?.score ?? 0) && edge.ageMs(nowMs) >= MIN_AGE_MS) best[level] = scored;
  }
  for (let level = 1; level < lastLevel; level++) {
    const upper = worst[level];
    const [lower] = best.slice(level + 1).sort((a, b) => b.score - a.score);
    if (upper && lower && lower.score >= MIN_SCORE_RATIO * upper.score) return [upper.edge, lower.edge];
  }
  return undefined;
}

interface Scored {
  readonly edge: CubePeer;
  readonly score: number;
}
