import type { Forest } from "./forest.ts";
import type { Improvement } from "./improvements.ts";
import { carryOut, crossingsSaved, fits, isPossible, type Rearrangement } from "./rearrangement.ts";
import type { TreeNode } from "./tree-node.ts";
import { bestOfClosest, nearPartners, type Tree } from "./tree.ts";
import { crosses } from "./zones.ts";

/** Bounds on the work of one attempt: of each depth and strength, of the guests, and of each depth and zone. */
const EXAMINED = { seats: 2, guests: 8, rivals: 6 };
/** A seat takes the place of another only if this much more depends on it, so that a join seldom moves anyone. */
const ADVANTAGE = 2;

/**
 * `lift`, where zones matter: no move adds a link between zones. Seats are ranked by their weight and not their own
 * strength, because a weak edge through which a stripe enters a zone has the whole zone behind it.
 */
export const shorten: Improvement = (forest, tree) => {
  const { byStrength, guests } = tree;
  const seats = [...guests.inTurn(EXAMINED.guests)];
  for (let depth = 2; depth <= byStrength.deepest; depth++)
    for (const strength of byStrength.keysAt(depth)) seats.push(...byStrength.inTurn(depth, strength, EXAMINED.seats));
  for (const seat of seats) {
    const moves = overtaking(forest, seat) ?? climbing(seat);
    if (moves) return carryOut(forest, moves);
  }
  return false;
};

/** To a free slot on a quicker path. */
function climbing(seat: TreeNode): Rearrangement | undefined {
  const { tree, parent, member } = seat;
  if (!parent) return undefined;
  const zone = crosses(parent, seat) ? undefined : member.zone;
  for (const nat of nearPartners(member.nat)) {
    const higher = bestOfClosest(tree.adopters[nat], seat, seat.depth - 2, zone);
    if (higher && higher.member.free > 0 && higher.pathDelayMs < parent.pathDelayMs) return [[seat, higher]];
  }
  return undefined;
}

/** To the place of a much lighter seat, which it adopts or which gets its own. */
function overtaking(forest: Forest, seat: TreeNode): Rearrangement | undefined {
  const { parent } = seat;
  if (!parent || seat.weight < ADVANTAGE) return undefined;
  for (const rival of rivalsOf(seat, parent, seat.tree)) {
    const place = rival.parent;
    if (!place || rival.depth >= seat.depth) continue;
    const isAbove = rival.isAtOrAbove(seat);
    if (seat.weight < ADVANTAGE * (rival.weight - (isAbove ? seat.weight : 0))) continue;
    const adoption: Rearrangement = [
      [seat, place],
      [rival, seat],
    ];
    const canAdopt = seat.vacancies > 0 && seat.member.free > 0 && seat.accepts(place) && rival.accepts(seat);
    if (canAdopt && crossingsSaved(adoption) >= 0 && fits(rival, rival.depth + 1, forest.maxHops)) return adoption;
    const exchange: Rearrangement = [
      [seat, place],
      [rival, parent],
    ];
    if (crossingsSaved(exchange) >= 0 && isPossible(forest, exchange)) return exchange;
  }
  return undefined;
}

/** Those nearer to the cloud, in the zones at either end of its link; and for a guest, other guests and the roots. */
function rivalsOf(seat: TreeNode, parent: TreeNode, { byZone, roots, guests }: Tree): TreeNode[] {
  const isGuest = crosses(parent, seat);
  const rivals = isGuest ? [...roots.inTurn(EXAMINED.rivals), ...guests.inTurn(EXAMINED.rivals)] : [];
  for (let depth = 1; depth < seat.depth; depth++) {
    rivals.push(...byZone.inTurn(depth, seat.member.zone, EXAMINED.rivals));
    if (isGuest) rivals.push(...byZone.inTurn(depth, parent.member.zone, EXAMINED.rivals));
  }
  return rivals;
}
