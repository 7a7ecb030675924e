import type { OrderedSet } from "../../../common/base/ordered-set.ts";
import type { Edge } from "./edge.ts";
import { SOURCE } from "./rule.ts";

/** How many edges of the last level are compared for one promotion, and how many are searched for those of a zone. */
const HEIRS = { compared: 16, searched: 128 };

interface Placement {
  readonly dimension: number;
  at(vertex: number): Edge | undefined;
}

/** Some edges of the last level, of those that would gain the most neighbours in their zone by moving to the hole. */
export function heirsTo(cube: Placement, hole: number, last: OrderedSet<Edge>): Edge[] {
  const isZoned = neighboursOf(cube, hole).some((edge) => edge?.zone);
  const rated = [...last.inTurn(isZoned ? HEIRS.searched : HEIRS.compared)].map((edge) => ({
    edge,
    gain: neighboursIn(cube, hole, edge.zone) - neighboursIn(cube, edge.vertex ?? SOURCE, edge.zone),
  }));
  const most = Math.max(...rated.map(({ gain }) => gain));
  return rated.flatMap(({ edge, gain }) => (gain === most ? edge : [])).slice(0, HEIRS.compared);
}

function neighboursIn(cube: Placement, vertex: number, zone: string): number {
  return zone === "" ? 0 : neighboursOf(cube, vertex).filter((edge) => edge?.zone === zone).length;
}

function neighboursOf(cube: Placement, vertex: number): (Edge | undefined)[] {
  return Array.from({ length: cube.dimension }, (_, bit) => cube.at(vertex ^ (1 << bit)));
}
