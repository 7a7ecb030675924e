import { capacityOf, dimensionFor, seederHopsFor } from "./capacity.ts";
import { canHoldVertex } from "./cube-peer.ts";
import type { CubeModel, HopLimits } from "../../contract/topology.ts";
import { Cube } from "../../../proto/generated/halocast/v1/report.ts";
import { slotsIn } from "../../../common/model/slots.ts";

/** What the forecast and the CLI know of a hypercube. */
export const CUBE_MODEL: CubeModel = {
  forecast(groups, stripes, limits) {
    // Any two vertices may have to be linked, so a cube takes no edge behind a symmetric NAT, and either the cone
    // edges or the routed ones.
    const countOf = (kind: string): number =>
      groups.reduce((sum, { nat, count }) => sum + (nat === kind ? count : 0), 0);
    const leftOut = ["symmetric", countOf("routed") > countOf("cone") ? "cone" : "routed"];
    const fit = groups.filter(({ nat, streams }) => !leftOut.includes(nat) && canHoldVertex(streams));
    const count = fit.reduce((sum, group) => sum + group.count, 0);
    if (count === 0) return undefined;
    const meanStreams = fit.reduce((sum, group) => sum + group.count * group.streams, 0) / count;
    const complete = expectedCube(count, meanStreams, stripes, limits);

    const filled = complete.vertices / capacityOf(complete.dimension);
    let vacant = complete.vertices;
    const vertices = groups.map((group) => {
      const taken = fit.includes(group) ? Math.min(vacant, group.count) : 0;
      vacant -= taken;
      return taken;
    });
    return { cube: { ...complete, lent: complete.lent.map((slots) => Math.floor(slots * filled)) }, vertices };
  },

  planWarning: (streamRate, hasSites) =>
    hasSites
      ? `The edges cannot form a hypercube, and will form trees. A vertex needs an upload of ${streamRate} beyond what its site uses, and no symmetric NAT.`
      : `The edges are too weak for a hypercube, and will form trees. A vertex needs an upload of ${streamRate}.`,

  statusNote: "No edge can upload a whole stream, so all are in trees.",
};

/** The cube that like edges would form. It is taken to be complete, since only then are any left out. */
function expectedCube(edges: number, streams: number, stripes: number, limits: HopLimits): Cube {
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
