import type { Shape } from "../../../proto/generated/halocast/v1/report.ts";
import { slotsIn } from "../../../common/model/slots.ts";
import type { Cube } from "./cube.ts";

/** Adds a cube to the shape of its fringe, in the fringe's stripes. */
export function shapeOf(cube: Cube, fringe: Shape, maxHops: number): Shape {
  if (cube.size === 0) return fringe;
  const { dimension } = cube;
  const seats: number[] = [];
  const lent: number[] = [];
  for (const edge of cube) {
    for (const hops of edge.hops) seats[hops - 1] = (seats[hops - 1] ?? 0) + 1;
    const { anchorHops } = edge;
    if (anchorHops !== undefined)
      lent[anchorHops] = (lent[anchorHops] ?? 0) + slotsIn(edge.spareStreams, fringe.stripes);
  }
  const levels = Array.from(
    { length: Math.max(seats.length, fringe.depth) },
    (_, index) => Math.round(((seats[index] ?? 0) * fringe.stripes) / dimension) + (fringe.levels[index] ?? 0),
  );
  return {
    ...fringe,
    levels,
    cube: { dimension, vertices: cube.size, maxHops, lent: Array.from(lent, (slots = 0) => slots) },
  };
}
