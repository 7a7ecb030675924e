import type { Cube } from "./cube.ts";
import type { Edge } from "./edge.ts";
import { childrenOf, levelOf, parentOf } from "./rule.ts";

const CANDIDATES = 32;
/** More neighbours than a verdict needs are no better. */
const ENOUGH = 6;

/** The vertex to swap a suspect with: one with many neighbours that it does not have now, and as few below it as may be. */
export function partnerFor(cube: Cube, suspect: Edge, turn: number): Edge | undefined {
  const known = neighboursOf(cube, suspect.vertex ?? 0).all;
  const low = [...cube].filter((edge) => edge !== suspect && levelOf(edge.vertex ?? 0) >= cube.lastLevel - 3);
  const first = (turn * CANDIDATES + turn) % Math.max(1, low.length);
  let best: { edge: Edge; merit: number } | undefined;
  for (const edge of [...low.slice(first), ...low.slice(0, first)].slice(0, CANDIDATES)) {
    const { vertex = 0 } = edge;
    const fresh = [...neighboursOf(cube, vertex).children].filter((child) => !known.has(child)).length;
    const merit = Math.min(ENOUGH, fresh) + levelOf(vertex) / (cube.dimension + 1);
    if (merit > (best?.merit ?? 0)) best = { edge, merit };
  }
  return best?.edge;
}

function neighboursOf(cube: Cube, vertex: number): { children: Set<number>; all: Set<number> } {
  const stripes = Array.from({ length: cube.dimension }, (_, stripe) => stripe);
  const children = new Set(stripes.flatMap((stripe) => childrenOf(cube, vertex, stripe)));
  return { children, all: new Set([vertex, ...children, ...stripes.map((stripe) => parentOf(cube, vertex, stripe))]) };
}
