import type { Cube, FanOut, Report } from "../../proto/generated/halocast/v1/report.ts";
import { watchingEdgesIn } from "../../common/model/demand.ts";
import { gossipEstimate } from "./gossip.ts";
import { continuity, costsOf, hourLike, totalOf } from "./costs.ts";
import type { FleetSize, Prices } from "./limits.ts";

/** What scaling needs to know of a swarm. */
export interface Swarm {
  /** The edges that need the stream. An idle edge is none, and what lenders save is in `subStriped`. */
  readonly edges: number;
  readonly bitrateBps: number;
  readonly blocksPerSecond: number;
  readonly stripes: number;
  readonly fanOuts: readonly FanOut[];
  /** The slots' worth of upload that sub-stripes and lenders add. */
  readonly subStriped: number;
  /** The slots that NATs keep from the edges that need them. */
  readonly unreachable?: number;
  /** The edges that are in a hypercube. `fanOuts` and `subStriped` are of the others. */
  readonly cube?: Cube | undefined;
  readonly maxHops: number;
  /** The hops that the overlay really has. */
  readonly depth: number;
  /** The streams that the store serves because the overlay has no room. */
  readonly unserved: number;
  /** The pods that are in the overlay now. */
  readonly working: FleetSize;
  /** The continuity in percent. Absent while it is unknown, rests on too few edges, or is due to a shortage of CPU. */
  readonly continuity: number | undefined;
  readonly costPerHour: number;
}

/** Reads a swarm from the registrar's report. Returns nothing until the overlay has a shape and a timing. */
export function swarmFrom(
  report: Report,
  draining: readonly string[],
  prices: Prices,
  isDistributed: boolean,
): Swarm | undefined {
  const whole = overlayFrom(report, draining, prices, isDistributed);
  const tracks = (report.swarms?.tracks ?? []).flatMap(({ track, report: own, podShare }) => {
    // Beside renditions, track 0 has only fillers, for which no pod is worth renting.
    const swarm = own && track > 0 && overlayFrom(own, draining, prices, isDistributed);
    return swarm ? [{ swarm, podShare }] : [];
  });
  // One fleet serves all tracks, so it is sized for the one that lacks most, or else carries most. A pod gives that
  // track only its share, which comes to the same as a stream of a higher bitrate.
  const bpsOf = ({ swarm }: (typeof tracks)[number], count: "unserved" | "edges"): number =>
    swarm[count] * swarm.bitrateBps;
  const [tightest] = tracks.sort(
    (a, b) => bpsOf(b, "unserved") - bpsOf(a, "unserved") || bpsOf(b, "edges") - bpsOf(a, "edges"),
  );
  if (!whole || !tightest) return whole;
  const { swarm, podShare } = tightest;
  const { working, continuity, costPerHour } = whole;
  const [bitrateBps, blocksPerSecond] = [swarm.bitrateBps / podShare, swarm.blocksPerSecond / podShare];
  return { ...swarm, bitrateBps, blocksPerSecond, working, continuity, costPerHour };
}

function overlayFrom(
  report: Report,
  draining: readonly string[],
  prices: Prices,
  isDistributed: boolean,
): Swarm | undefined {
  const { bitrateBps, blocksPerSecond, shape, timing, traffic, pods, overload } = report;
  if (!shape || !timing) return undefined;
  const working = (kind: string): number =>
    pods.filter(({ id, role }) => role === kind && !draining.includes(id)).length;
  // Upload that goes unused for want of CPU is still there, and what the store sends in its place is no shortfall.
  const unparented = Math.min(shape.unparented / shape.stripes, isDistributed ? storedStreams(report) : Infinity);
  return {
    ...(gossipEstimate(report) ?? { edges: watchingEdgesIn(report), fanOuts: shape.fanOuts }),
    bitrateBps,
    blocksPerSecond,
    stripes: shape.stripes,
    subStriped: shape.subStriped + (overload?.shedStreams ?? 0) * shape.stripes,
    unreachable: shape.unreachable,
    cube: shape.cube,
    maxHops: timing.maxHops,
    depth: shape.depth,
    unserved: Math.max(0, unparented - (overload?.streams ?? 0)),
    working: { angel: working("angel"), helper: working("helper") },
    continuity: report.missesInDoubt || overload?.explainsMisses ? undefined : continuity(traffic),
    // Viewers without an edge are left out. A pod that is withheld for their cost would only send more of them to the portal.
    costPerHour: totalOf(costsOf({ ...hourLike(traffic, pods.length), portalBytes: 0, cdnBytes: 0 }, prices)),
  };
}

/**
 * The streams that the store has lately sent. An edge that finds its own parents asks the cloud while it looks for one,
 * so the fallback requests of one moment are no measure of a shortfall.
 */
function storedStreams({ traffic, blocksPerSecond }: Report): number {
  return traffic?.windowMs ? (1000 * traffic.storeBlocks) / traffic.windowMs / blocksPerSecond : Infinity;
}
