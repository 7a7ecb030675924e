import type { Cube } from "../../../proto/generated/halocast/v1/report.ts";
import { slotsIn } from "../../../common/model/slots.ts";
import type { HopLimits } from "../../contract/topology.ts";
import { canHoldVertex } from "./cube-peer.ts";

/** The edges that a cube holds beside the source. */
export function capacityOf(dimension: number): number {
  return 2 ** dimension - 1;
}

/** The least dimension that holds the edges, or else the greatest in which no block takes too many hops. */
export function dimensionFor(edges: number, maxHops: number): number {
  return Math.max(1, Math.min(32 - Math.clz32(edges), maxHops - 1));
}

/** A vertex's distance from the cloud, counted in the slower hops of a tree; nothing if that leaves no time to lend. */
export function seederHopsFor(hops: number, { inTrees, inTurn }: HopLimits): number | undefined {
  const seederHops = Math.ceil(inTurn > inTrees ? (hops * inTrees) / inTurn : hops);
  return seederHops < inTrees ? seederHops : undefined;
}

/** The cube that like edges would form, if they can. It is taken to be complete, since only then are any left out. */
export function expectedCube(edges: number, streams: number, stripes: number, limits: HopLimits): Cube | undefined {
  if (!canHoldVertex(streams)) return undefined;
  const dimension = dimensionFor(edges, limits.inTurn);
  const lent = new Array<number>(limits.inTrees).fill(0);
  for (let level = 1, count = dimension; level <= dimension; level++) {
    // A vertex has its last stripe two hops below its level.
    const hops = seederHopsFor(level < dimension ? level + 2 : level, limits);
    if (hops !== undefined) lent[hops] = (lent[hops] ?? 0) + count * slotsIn(streams - 1, stripes);
    count = (count * (dimension - level)) / (level + 1);
  }
  return { dimension, vertices: Math.min(edges, capacityOf(dimension)), maxHops: limits.inTurn, lent };
}
