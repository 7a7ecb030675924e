import { slotsFor, sourceSlots } from "../../common/model/slots.ts";
import type { FleetSize, Limits } from "./limits.ts";
import type { Swarm } from "./swarm.ts";

/** How many edges a swarm could serve without the store. */
export interface Reach {
  /** N_bandwidth: the edges that all of its upload can carry. */
  readonly bandwidth: number;
  /** N_deadline: the edges that a block gets to within the hop limit. It is never more than `bandwidth`. */
  readonly deadline: number;
}

type Overlay = Pick<
  Swarm,
  "edges" | "bitrateBps" | "stripes" | "fanOuts" | "subStriped" | "unreachable" | "cube" | "maxHops"
>;
type Uploads = Pick<Limits, "sourceUploadBps" | "pods">;

/** Models the edges that a fleet of this size would let the overlay serve. */
export function reach(overlay: Overlay, fleet: FleetSize, uploads: Uploads): Reach {
  const roots = cloudSlots(overlay, fleet, uploads);
  const bandwidth = (roots + edgeSlots(overlay) + overlay.subStriped) / overlay.stripes;
  return { bandwidth, deadline: Math.min(bandwidth, feedsInTime(overlay, roots) / overlay.stripes) };
}

/** The fewest feeds (one edge, one stripe) that the cloud must send, for all others to be reached in time. */
export function rootsNeeded(overlay: Overlay): number {
  const feeds = overlay.edges * overlay.stripes;
  let [tooFew, enough] = [overlay.stripes - 1, feeds];
  while (enough - tooFew > 1) {
    const roots = Math.floor((tooFew + enough) / 2);
    if (feedsInTime(overlay, roots) >= feeds) enough = roots;
    else tooFew = roots;
  }
  return enough;
}

/** The edges' slots that can be reached. A cube feeds all of its vertices but one, and lends the rest of their upload. */
export function edgeSlots({ fanOuts, cube, stripes, unreachable = 0 }: Overlay): number {
  const ofCube = cube?.lent.reduce((sum, slots) => sum + slots, (cube.vertices - 1) * stripes) ?? 0;
  return fanOuts.reduce((sum, { children, count }) => sum + children * count, ofCube - unreachable);
}

/** The root peers that the cloud can feed, after the slots that feed its own pods (CLive equation 4.3). */
export function cloudSlots(overlay: Overlay, fleet: FleetSize, { sourceUploadBps, pods }: Uploads): number {
  const { bitrateBps, stripes } = overlay;
  const slots = (uploadBps: number): number => slotsFor(uploadBps, bitrateBps, stripes);
  const toCube = overlay.cube ? stripes : 0;
  return (
    toCube +
    sourceSlots(slots(sourceUploadBps) - toCube, stripes) +
    fleet.helper * Math.max(0, slots(pods.helper.uploadBps) - stripes) +
    fleet.angel * angelSlots(overlay, slots(pods.angel.uploadBps))
  );
}

/** An angel's net slots (AngelCast theorem 4). It spends a slot on each stripe, and each has only so many children. */
function angelSlots(overlay: Overlay, slots: number): number {
  const { edges, stripes } = overlay;
  const childrenPerStripe = Math.max(2, Math.ceil(edges - edgeSlots(overlay) / stripes));
  const stripesTaken = Math.min(stripes, Math.ceil(slots / childrenPerStripe));
  return Math.max(0, Math.min(slots - stripesTaken, edges * stripes));
}

/** The feeds within the hop limit. It fills trees by level, widest first, as the registrar does. A cube is in time. */
function feedsInTime({ fanOuts, subStriped, cube, stripes, maxHops }: Overlay, roots: number): number {
  const unplaced = fanOuts.map((fanOut) => ({ ...fanOut })).sort((a, b) => b.children - a.children);
  let feeds = subStriped + (cube?.vertices ?? 0) * stripes;
  for (let depth = 1, level = roots - (cube ? stripes : 0); depth <= maxHops; depth++) {
    level += cube?.lent[depth - 1] ?? 0;
    feeds += level;
    let vacant = level;
    level = 0;
    for (const fanOut of unplaced) {
      const placed = Math.min(vacant, fanOut.count);
      fanOut.count -= placed;
      vacant -= placed;
      level += placed * fanOut.children;
    }
  }
  return feeds;
}
