import { FAN_OUT, quotasFor } from "../../../common/model/slots.ts";
import type { Forest } from "./forest.ts";
import type { TreePeer, TreeNode } from "./tree-node.ts";
import type { Tree } from "./tree.ts";

const HOMES_EXAMINED = 16;

/**
 * Gives a member its slots. An edge's are packed into as few trees as the fan-out allows, choosing those with the
 * least supply (Sweha 4.3.1), in its own zone and then in all. The source and helpers spread theirs evenly, and angels and anchors only lend.
 */
export function packSlots(forest: Forest, member: TreePeer, slots: number): void {
  const seats = [...member.seats.values()];
  const hadQuota = new Set(seats.filter((seat) => seat.quota > 0));
  for (const seat of seats) forest.setQuota(seat, 0);
  member.slots = slots;

  if (member.role === "edge" && !member.isAnchor) {
    // A change of bitrate repacks every edge, and should not move them all to other trees.
    const { supply } = forest.zones.of(member);
    const nearby = ({ tree }: TreeNode): number => (forest.zones.matter ? (supply[tree.stripe] ?? 0) : 0);
    seats.sort(
      (a, b) =>
        Number(hadQuota.has(b)) - Number(hadQuota.has(a)) || nearby(a) - nearby(b) || a.tree.supply - b.tree.supply,
    );
    const quotas = quotasFor(slots, seats.length);
    seats.forEach((seat, index) => forest.setQuota(seat, quotas[index] ?? 0));
  } else if (member.role === "source" || member.role === "helper") {
    for (const seat of seats) forest.setQuota(seat, Math.floor(slots / seats.length));
  }

  while (member.free < 0) forest.recallLoan(member);
  forest.refile(member);
}

/** Moves one quota from the best supplied tree to the worst, if that brings them closer and suits its zone. No link changes. */
export function evenSupply(forest: Forest): boolean {
  const richest = forest.trees.reduce((a, b) => (b.supply > a.supply ? b : a));
  const poorest = forest.trees.reduce((a, b) => (b.supply < a.supply ? b : a));
  const target = (seat: TreeNode): TreeNode | undefined => seat.member.seats.get(poorest.stripe);
  const gap = richest.supply - poorest.supply;
  if (gap <= FAN_OUT) return false;
  for (const seat of richest.homes) {
    const other = target(seat);
    if (seat.quota >= gap || other?.quota !== 0) continue;
    if (forest.zones.matter && gapAtHome(forest, seat, other) < seat.quota) continue;
    forest.setQuota(other, seat.quota);
    forest.setQuota(seat, 0);
    return true;
  }
  return false;
}

/** Moves one quota to the tree in which its zone has the least supply, if that brings the two closer. No link changes. */
export function evenSupplyAtHome(forest: Forest, tree: Tree): void {
  for (const seat of tree.homes.inTurn(HOMES_EXAMINED)) {
    const gap = (other: TreeNode): number => (other.quota === 0 ? gapAtHome(forest, seat, other) : 0);
    const poorest = [...seat.member.seats.values()].reduce((a, b) => (gap(b) > gap(a) ? b : a));
    if (gap(poorest) <= seat.quota) continue;
    forest.setQuota(poorest, seat.quota);
    return forest.setQuota(seat, 0);
  }
}

function gapAtHome({ zones }: Forest, from: TreeNode, to: TreeNode): number {
  const { supply } = zones.of(from.member);
  return (supply[from.tree.stripe] ?? 0) - (supply[to.tree.stripe] ?? 0);
}
