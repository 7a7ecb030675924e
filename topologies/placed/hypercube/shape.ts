import type { Shape } from "../../../proto/generated/halocast/v1/report.ts";
import { slotsIn } from "../../../common/model/slots.ts";
import type { Cube } from "./cube.ts";

/** Adds a cube to the shape of its overflow trees, counted in the trees' stripes. */
export function shapeOf(cube: Cube, overflow: Shape, maxHops: number): Shape {
  if (cube.size === 0) return overflow;
  const { dimension } = cube;
  const counts: number[] = [];
  const lent: number[] = [];
  for (const edge of cube) {
    for (const hops of edge.hops) counts[hops - 1] = (counts[hops - 1] ?? 0) + 1;
    const { seederHops } = edge;
    if (seederHops !== undefined)
      lent[seederHops] = (lent[seederHops] ?? 0) + slotsIn(edge.spareStreams, overflow.stripes);
  }
  const levels = Array.from(
    { length: Math.max(counts.length, overflow.depth) },
    (_, index) => Math.round(((counts[index] ?? 0) * overflow.stripes) / dimension) + (overflow.levels[index] ?? 0),
  );
  return {
    ...overflow,
    levels,
    cube: { dimension, vertices: cube.size, maxHops, lent: Array.from(lent, (slots = 0) => slots) },
  };
}
