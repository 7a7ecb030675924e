import { OrderedSet } from "../../../common/base/ordered-set.ts";
import { canLink, eachNat, NATS, PARTNERS, type Nat } from "../../../common/model/reachability.ts";
import { find, LevelIndex } from "./level-index.ts";
import type { TreeNode } from "./tree-node.ts";

/** The k of best-of-k (Sweha, chapter 5). Most of the gain comes with the first few. */
const CANDIDATES = 4;
/** Where NATs stand in the way, most of a level may be of no use to a seat. */
const MOST_EXAMINED = 64;

/** One stripe's tree, indexed so that a place is found without walking it. `Forest` makes the changes. */
export class Tree {
  readonly stripe: number;
  readonly cloudSeats = new Set<TreeNode>();
  /** Edges whose parent is a cloud pod: each is one stripe of cloud traffic. CLive calls them root peers. */
  readonly roots = new OrderedSet<TreeNode>();
  /** Edges without a parent. They have no children, and take the stripe from the store. */
  readonly unparented = new OrderedSet<TreeNode>();
  /** Edges that take the stripe in parts, from the remainders of other edges' uploads. */
  readonly patched = new OrderedSet<TreeNode>();
  /** Edges with unused quota, by NAT and zone. */
  readonly adopters = eachNat(() => new LevelIndex<string>());
  /** Edges with a slot that no tree uses, likewise. */
  readonly lenders = eachNat(() => new LevelIndex<string>());
  /** The public edges that the tree reaches. */
  readonly publicSeats = new OrderedSet<TreeNode>();
  readonly byStrength = new LevelIndex<number>();
  readonly byZone = new LevelIndex<string>();
  /** Edges whose parent is an edge in another zone. */
  readonly guests = new OrderedSet<TreeNode>();
  /** The edges that have a quota here, and the sum of those quotas. */
  readonly homes = new OrderedSet<TreeNode>();
  supply = 0;
  readonly #keepsToZones: () => boolean;

  constructor(stripe: number, keepsToZones: () => boolean) {
    this.#keepsToZones = keepsToZones;
    this.stripe = stripe;
  }

  /** Brings the indexes up to date with a seat. */
  refile(seat: TreeNode): void {
    if (seat.isCloud) return;
    const reached = seat.depth !== Infinity;
    const { zone, nat, free } = seat.member;
    this.lenders[nat].file(seat, reached && free > 0 ? zone : undefined);
    if (nat === "public" && reached) this.publicSeats.add(seat);
    else if (nat === "public") this.publicSeats.delete(seat);
    if (seat.member.isAnchor) return;
    this.adopters[nat].file(seat, reached && seat.vacancies > 0 ? zone : undefined);
    this.byStrength.file(seat, reached ? seat.strength : undefined);
    this.byZone.file(seat, reached ? zone : undefined);
    if (seat.depth === 1) this.roots.add(seat);
    else this.roots.delete(seat);
  }

  /** Whether the cloud sends more than one copy while an edge at the hop limit has a free slot. */
  wastesSlotsAt(maxHops: number): boolean {
    return (
      (this.roots.size > 1 || this.unparented.size > 0) && NATS.some((nat) => this.lenders[nat].deepest === maxHops)
    );
  }

  /** An edge that can take `child`: in its own zone if there is one, and from its quota before a loan. */
  closestParent(child: TreeNode, maxDepth: number): TreeNode | undefined {
    return this.closestAtHome(child, maxDepth) ?? this.#closestAnywhere(child, maxDepth);
  }

  closestAtHome(child: TreeNode, maxDepth: number): TreeNode | undefined {
    const { zone, nat } = child.member;
    for (const kind of nearPartners(nat)) {
      const parent =
        bestOfClosest(this.adopters[kind], child, maxDepth, zone) ??
        bestOfClosest(this.lenders[kind], child, maxDepth, zone);
      if (parent) return parent;
    }
    return undefined;
  }

  /** No loan is recalled for another zone: the borrower would have to leave its own, and so on round. */
  #closestAnywhere(child: TreeNode, maxDepth: number): TreeNode | undefined {
    const mayRecall = !this.#keepsToZones();
    for (const kind of PARTNERS[child.member.nat]) {
      const adopter = bestOfClosest(this.adopters[kind], child, maxDepth);
      if (adopter && (mayRecall || adopter.member.free > 0)) return adopter;
      const lender = bestOfClosest(this.lenders[kind], child, maxDepth);
      if (lender) return lender;
    }
    return undefined;
  }

  /** The closest edge that is weaker than `seat` and whose place it could take, and which it could then feed. */
  closestIntercept(seat: TreeNode, maxDepth: number): TreeNode | undefined {
    // Few could use its slots, so it is no stronger for them.
    if (seat.member.nat === "symmetric") return undefined;
    const suits = (weaker: TreeNode): boolean => canIntercept(seat, weaker);
    for (let depth = 1; depth <= Math.min(maxDepth, this.byStrength.deepest); depth++) {
      for (let strength = 0; strength < seat.strength; strength++) {
        const weaker = find(this.byStrength.at(depth, strength), suits, MOST_EXAMINED);
        if (weaker) return weaker;
      }
    }
    return undefined;
  }

  /** Likewise, in its own zone. */
  closestInterceptAtHome(seat: TreeNode, maxDepth: number): TreeNode | undefined {
    if (seat.member.nat === "symmetric" || seat.strength === 0) return undefined;
    const suits = (other: TreeNode): boolean => other.strength < seat.strength && canIntercept(seat, other);
    return find(this.byZone.closest(maxDepth, seat.member.zone), suits, MOST_EXAMINED);
  }

  /** The closest edge that forwards nothing here and has nothing to lend, and whose place `lender` could take. */
  closestIdleLeaf(lender: TreeNode, maxDepth: number, zone?: string): TreeNode | undefined {
    return find(
      zone === undefined ? this.byStrength.closest(maxDepth, 0) : this.byZone.closest(maxDepth, zone),
      (leaf) =>
        leaf.quota === 0 &&
        leaf.children.size === 0 &&
        leaf.member.free <= 0 &&
        leaf.accepts(lender) &&
        leaf.parent !== undefined &&
        lender.accepts(leaf.parent),
    );
  }
}

function canIntercept(seat: TreeNode, other: TreeNode): boolean {
  return other.parent !== undefined && seat.accepts(other.parent) && canLink(other.member, seat.member);
}

/** Its own LAN may be in its zone. */
export function nearPartners(nat: Nat): readonly Nat[] {
  return nat === "symmetric" ? ["symmetric", "public"] : PARTNERS[nat];
}

/** The quickest of the few closest seats that could take `child`. Slower ones make way for others next time. */
export function bestOfClosest(
  index: LevelIndex<string>,
  child: TreeNode,
  maxDepth: number,
  zone?: string,
): TreeNode | undefined {
  const candidates: { seat: TreeNode; delayMs: number }[] = [];
  for (const seat of index.closest(maxDepth, zone)) {
    if (child.accepts(seat) && !child.isAtOrAbove(seat)) candidates.push({ seat, delayMs: seat.pathDelayMs });
    if (candidates.length === CANDIDATES) break;
  }
  const leastMs = Math.min(...candidates.map(({ delayMs }) => delayMs));
  for (const { seat, delayMs } of candidates) if (delayMs > leastMs) index.sendToBack(seat);
  return candidates.find(({ delayMs }) => delayMs === leastMs)?.seat;
}
