import type { OrderedSet } from "../../../common/base/ordered-set.ts";
import type { CubePeer } from "./cube-peer.ts";
import { SOURCE } from "./rule.ts";

/** How many edges of the last level are compared for one hole, and how many are searched for those of its zone. */
const CANDIDATES = { compared: 16, searched: 128 };

interface Vertices {
  readonly dimension: number;
  at(vertex: number): CubePeer | undefined;
}

/** Returns candidates to fill a hole: edges of the last level that would gain the most neighbours in their own zone. */
export function replacementsFor(cube: Vertices, hole: number, last: OrderedSet<CubePeer>): CubePeer[] {
  const isZoned = neighboursOf(cube, hole).some((edge) => edge?.zone);
  const scored = [...last.inTurn(isZoned ? CANDIDATES.searched : CANDIDATES.compared)].map((edge) => ({
    edge,
    gain: neighboursIn(cube, hole, edge.zone) - neighboursIn(cube, edge.vertex ?? SOURCE, edge.zone),
  }));
  const most = Math.max(...scored.map(({ gain }) => gain));
  return scored.flatMap(({ edge, gain }) => (gain === most ? edge : [])).slice(0, CANDIDATES.compared);
}

function neighboursIn(cube: Vertices, vertex: number, zone: string): number {
  return zone === "" ? 0 : neighboursOf(cube, vertex).filter((edge) => edge?.zone === zone).length;
}

function neighboursOf(cube: Vertices, vertex: number): (CubePeer | undefined)[] {
  return Array.from({ length: cube.dimension }, (_, bit) => cube.at(vertex ^ (1 << bit)));
}
