import type { Cube } from "../../../proto/generated/halocast/v1/report.ts";
import { slotsIn } from "../slots.ts";
import { canHoldVertex } from "./edge.ts";

/** The edges that a cube holds beside the source. */
export function capacityOf(dimension: number): number {
  return 2 ** dimension - 1;
}

/** The least dimension that holds the edges, or else the greatest in which no block takes too many hops. */
export function dimensionFor(edges: number, maxHops: number): number {
  return Math.max(1, Math.min(32 - Math.clz32(edges), maxHops - 1));
}

/** The cube that like edges would form, if they can. It is taken to be complete, since only then are any left out. */
export function expectedCube(edges: number, streams: number, stripes: number, maxHops: number): Cube | undefined {
  if (!canHoldVertex(streams)) return undefined;
  const dimension = dimensionFor(edges, maxHops);
  const lent = new Array<number>(maxHops).fill(0);
  // A vertex has its last stripe two hops below its level.
  for (let level = 1, count = dimension; level + 2 < maxHops && level < dimension; level++) {
    lent[level + 2] = count * slotsIn(streams - 1, stripes);
    count = (count * (dimension - level)) / (level + 1);
  }
  return { dimension, vertices: Math.min(edges, capacityOf(dimension)), lent };
}
