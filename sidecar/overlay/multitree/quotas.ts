import { FAN_OUT, quotasFor } from "../slots.ts";
import type { Forest } from "./forest.ts";
import type { Member, Seat } from "./seat.ts";

/**
 * Gives a member its slots. An edge's are packed into as few trees as the fan-out allows, choosing those with the
 * least supply (Sweha 4.3.1). The source and helpers spread theirs evenly, and angels and anchors only lend.
 */
export function packSlots(forest: Forest, member: Member, slots: number): void {
  const seats = [...member.seats.values()];
  const hadQuota = new Set(seats.filter((seat) => seat.quota > 0));
  for (const seat of seats) forest.setQuota(seat, 0);
  member.slots = slots;

  if (member.role === "edge" && !member.isAnchor) {
    // A change of bitrate repacks every edge, and should not move them all to other trees.
    seats.sort((a, b) => Number(hadQuota.has(b)) - Number(hadQuota.has(a)) || a.tree.supply - b.tree.supply);
    const quotas = quotasFor(slots, seats.length);
    seats.forEach((seat, index) => forest.setQuota(seat, quotas[index] ?? 0));
  } else if (member.role === "source" || member.role === "helper") {
    for (const seat of seats) forest.setQuota(seat, Math.floor(slots / seats.length));
  }

  while (member.free < 0) forest.recallLoan(member);
  forest.refile(member);
}

/** Moves one quota from the best supplied tree to the worst, if that brings them closer. No link changes. */
export function evenSupply(forest: Forest): boolean {
  const richest = forest.trees.reduce((a, b) => (b.supply > a.supply ? b : a));
  const poorest = forest.trees.reduce((a, b) => (b.supply < a.supply ? b : a));
  const target = (seat: Seat): Seat | undefined => seat.member.seats.get(poorest.stripe);
  const gap = richest.supply - poorest.supply;
  if (gap <= FAN_OUT) return false;
  for (const seat of richest.homes) {
    const other = target(seat);
    if (seat.quota >= gap || other?.quota !== 0) continue;
    forest.setQuota(other, seat.quota);
    forest.setQuota(seat, 0);
    return true;
  }
  return false;
}
