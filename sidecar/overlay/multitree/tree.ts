import { find, LevelIndex } from "./level-index.ts";
import type { Seat } from "./seat.ts";

/** One stripe's tree, indexed so that a place is found without walking it. `Forest` makes the changes. */
export class Tree {
  readonly stripe: number;
  readonly cloudSeats = new Set<Seat>();
  /** Edges whose parent is a cloud pod: each is one stripe of cloud traffic. CLive calls them root peers. */
  readonly roots = new Set<Seat>();
  /** Edges without a parent. They have no children, and take the stripe from the store. */
  readonly unparented = new Set<Seat>();
  /** Edges with unused quota, by zone. */
  readonly adopters = new LevelIndex<string>();
  /** Edges with a slot that no tree uses, by zone. */
  readonly lenders = new LevelIndex<string>();
  readonly byStrength = new LevelIndex<number>();
  /** The edges that have a quota here, and the sum of those quotas. */
  readonly homes = new Set<Seat>();
  supply = 0;

  constructor(stripe: number) {
    this.stripe = stripe;
  }

  /** Brings the indexes up to date with a seat. */
  refile(seat: Seat): void {
    if (seat.isCloud) return;
    const reached = seat.depth !== Infinity;
    const { zone, free } = seat.member;
    this.adopters.file(seat, reached && seat.vacancies > 0 ? zone : undefined);
    this.lenders.file(seat, reached && free > 0 ? zone : undefined);
    this.byStrength.file(seat, reached ? seat.strength : undefined);
    if (seat.depth === 1) this.roots.add(seat);
    else this.roots.delete(seat);
  }

  /** The closest edge that can take `child`: in its own zone if there is one, and from its quota before a loan. */
  closestParent(child: Seat, maxDepth: number): Seat | undefined {
    const suits = (parent: Seat): boolean => child.accepts(parent) && !child.isAtOrAbove(parent);
    for (const zone of [child.member.zone, undefined]) {
      for (const index of [this.adopters, this.lenders]) {
        const parent = find(index.closest(maxDepth, zone), suits);
        if (parent) return parent;
      }
    }
    return undefined;
  }

  /** The closest edge that is weaker than `seat` and whose place it could take. */
  closestIntercept(seat: Seat, maxDepth: number): Seat | undefined {
    const suits = (weaker: Seat): boolean => weaker.parent !== undefined && seat.accepts(weaker.parent);
    for (let depth = 1; depth <= Math.min(maxDepth, this.byStrength.deepest); depth++) {
      for (let strength = 0; strength < seat.strength; strength++) {
        const weaker = find(this.byStrength.at(depth, strength), suits);
        if (weaker) return weaker;
      }
    }
    return undefined;
  }

  /** The closest edge that forwards nothing here and has nothing to lend, and whose place `lender` could take. */
  closestIdleLeaf(lender: Seat, maxDepth: number): Seat | undefined {
    return find(
      this.byStrength.closest(maxDepth, 0),
      (leaf) =>
        leaf.children.size === 0 &&
        leaf.member.free <= 0 &&
        leaf.accepts(lender) &&
        leaf.parent !== undefined &&
        lender.accepts(leaf.parent),
    );
  }
}
