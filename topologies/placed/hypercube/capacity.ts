import type { HopLimits } from "../../contract/topology.ts";

/** The number of edges that a cube holds beside the source. */
export function capacityOf(dimension: number): number {
  return 2 ** dimension - 1;
}

/** The least dimension that holds the edges, or else the greatest in which no block takes too many hops. */
export function dimensionFor(edges: number, maxHops: number): number {
  return Math.max(1, Math.min(32 - Math.clz32(edges), maxHops - 1));
}

/**
 * Converts a vertex's hops from the cloud into the slower hops of a tree. It returns nothing if that leaves no time to
 * feed a child there.
 */
export function seederHopsFor(hops: number, { inTrees, inTurn }: HopLimits): number | undefined {
  const seederHops = Math.ceil(inTurn > inTrees ? (hops * inTrees) / inTurn : hops);
  return seederHops < inTrees ? seederHops : undefined;
}
