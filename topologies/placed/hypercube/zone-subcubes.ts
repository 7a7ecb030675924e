// Two vertices that are linked differ in one bit, so a zone keeps most links to itself in a sub-cube (Harper, 1964).
import type { CubePeer } from "./cube-peer.ts";
import { levelOf, parentOf, verticesOf } from "./rule.ts";
import { Counts } from "../../../common/base/counts.ts";

/** The edges of a smaller zone count as having no zone. They have too few links among them to be worth a constraint. */
const MIN_ZONE_EDGES = 3;

/** Groups edges by zone, with the largest zone first. Each group keeps the order given. */
export function groupByZone(edges: Iterable<CubePeer>): CubePeer[][] {
  const all = [...edges];
  const counts = new Counts();
  for (const { zone } of all) counts.add(zone, 1);
  const groups = new Map<string, CubePeer[]>();
  for (const edge of all) {
    const name = counts.of(edge.zone) < MIN_ZONE_EDGES ? "" : edge.zone;
    if (!groups.get(name)?.push(edge)) groups.set(name, [edge]);
  }
  return [...groups.values()].sort((a, b) => b.length - a.length);
}

/**
 * Assigns vertices to edges, which must be sorted best first. Each zone takes a run of vertices in the order of the
 * Gray code, where any run is a few sub-cubes side by side, and puts its best edges highest. The result is in the order
 * in which a cube fills.
 */
export function arrange(dimension: number, edges: readonly CubePeer[]): Map<number, CubePeer> {
  const vertices: number[] = [];
  for (let level = 1; vertices.length < edges.length && level <= dimension; level++)
    vertices.push(...verticesOf(dimension, level).slice(0, edges.length - vertices.length));
  const places = vertices.map((vertex, place) => ({ place, rank: grayRankOf(vertex) })).sort((a, b) => a.rank - b.rank);
  const ordered: CubePeer[] = [];
  for (const group of groupByZone(edges)) {
    const run = places.splice(0, group.length).sort((a, b) => a.place - b.place);
    run.forEach(({ place }, index) => (ordered[place] = group[index] as CubePeer));
  }
  return new Map(vertices.map((vertex, place) => [vertex, ordered[place] as CubePeer]));
}

/** Counts the links that would bring a stripe into a zone, with the edges at these vertices. */
export function crossingsOf(dimension: number, edges: ReadonlyMap<number, CubePeer>): number {
  const lastLevel = [...edges.keys()].reduce((last, vertex) => Math.max(last, levelOf(vertex)), 0);
  const layout = { dimension, lastLevel, has: (vertex: number) => edges.has(vertex) };
  let crossings = 0;
  for (const [vertex, { zone }] of edges) {
    for (let stripe = 0; stripe < dimension; stripe++)
      if (zone === "" || edges.get(parentOf(layout, vertex, stripe))?.zone !== zone) crossings++;
  }
  return crossings;
}

function grayRankOf(vertex: number): number {
  let rank = 0;
  for (let rest = vertex; rest > 0; rest >>= 1) rank ^= rest;
  return rank;
}
