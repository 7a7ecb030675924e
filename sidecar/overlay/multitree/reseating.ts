import type { Forest } from "./forest.ts";
import { find } from "./level-index.ts";
import type { Member, Seat } from "./seat.ts";

/** As many as a verdict needs. */
const WITNESSES = 6;

/** Fills some of a suspect's free slots with leaves that it does not feed yet. */
export function giveNewChildren(forest: Forest, suspect: Member): void {
  const seats = [...suspect.seats.values()];
  const known = new Set(seats.flatMap(({ children }) => [...children].map(({ member }) => member)));
  let wanted = WITNESSES;
  for (const seat of seats.filter(({ depth }) => depth < forest.maxHops)) {
    const suits = (leaf: Seat): boolean =>
      leaf.children.size === 0 && leaf.member !== suspect && !known.has(leaf.member) && leaf.accepts(seat);
    while (wanted > 0 && suspect.free > 0) {
      const leaf = find(seat.tree.byStrength.closest(forest.maxHops, 0), suits);
      if (!leaf) break;
      forest.move(leaf, seat);
      known.add(leaf.member);
      wanted--;
    }
  }
}
