import type { FanOut, Report } from "../../proto/generated/halocast/v1/report.ts";
import { watchingEdgesIn } from "../../common/model/demand.ts";
import { quotasFor, slotsIn, streamsFor } from "../../common/model/slots.ts";

/** How far gossip may be from the registrar's own figures. Beyond that it is stale, or some edge has lied. */
const BELIEVED_WITHIN = 0.05;

/** The audience by the edges' gossip (CLive 4.3.1), if they have an estimate and it is near the registrar's count. */
export function gossipEstimate(report: Report): { edges: number; fanOuts: FanOut[] } | undefined {
  const { averages, shape, bitrateBps, offeredShare = 1 } = report;
  if (!averages || !shape) return undefined;
  const edges = Math.round(averages.edges);
  const fanOuts = averages.uploads.flatMap(({ uploadBps, share }) => {
    const slots = slotsIn(offeredShare * streamsFor(uploadBps, bitrateBps), shape.stripes);
    return quotasFor(slots, shape.stripes).map((children) => ({ children, count: share * edges }));
  });
  const isBelieved = isNear(edges, watchingEdgesIn(report)) && isNear(slotsOf(fanOuts), slotsOf(shape.fanOuts));
  return isBelieved ? { edges, fanOuts } : undefined;
}

function slotsOf(fanOuts: readonly FanOut[]): number {
  return fanOuts.reduce((sum, { children, count }) => sum + children * count, 0);
}

function isNear(estimate: number, known: number): boolean {
  return Math.abs(estimate - known) <= BELIEVED_WITHIN * known;
}
