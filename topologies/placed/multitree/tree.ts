import { OrderedSet } from "../../../common/base/ordered-set.ts";
import { canLink, eachNat, NATS, PARTNERS, type Nat } from "../../../common/model/reachability.ts";
import { find, LevelIndex } from "./level-index.ts";
import type { TreeNode } from "./tree-node.ts";

/** The k of best-of-k (Sweha, chapter 5). Most of the gain comes with the first few. */
const CANDIDATES = 4;
/** Where NATs stand in the way, most of a level may be of no use to a seat. */
const MAX_EXAMINED = 64;

/** One stripe's tree, indexed so that a place is found without walking it. `Forest` makes the changes. */
export class Tree {
  readonly stripe: number;
  readonly cloudNodes = new Set<TreeNode>();
  /** Edges whose parent is a cloud pod: each is one stripe of cloud traffic. CLive calls them root peers. */
  readonly roots = new OrderedSet<TreeNode>();
  /** Edges without a parent. They have no children, and take the stripe from the store. */
  readonly unparented = new OrderedSet<TreeNode>();
  /** Edges that take the stripe in parts, from the remainders of other edges' uploads. */
  readonly subStriped = new OrderedSet<TreeNode>();
  /** Edges with unused quota, by NAT and zone. */
  readonly adopters = eachNat(() => new LevelIndex<string>());
  /** Edges with a slot that no tree uses, likewise. */
  readonly lenders = eachNat(() => new LevelIndex<string>());
  /** The public edges that the tree reaches. */
  readonly publicNodes = new OrderedSet<TreeNode>();
  readonly byStrength = new LevelIndex<number>();
  readonly byZone = new LevelIndex<string>();
  /** Edges whose parent is an edge in another zone. */
  readonly crossZoneChildren = new OrderedSet<TreeNode>();
  /** The edges that have a quota here, and the sum of those quotas. */
  readonly forwarders = new OrderedSet<TreeNode>();
  supply = 0;
  readonly #keepsToZones: () => boolean;

  constructor(stripe: number, keepsToZones: () => boolean) {
    this.#keepsToZones = keepsToZones;
    this.stripe = stripe;
  }

  /** Brings the indexes up to date with a seat. */
  reindex(node: TreeNode): void {
    if (node.isCloud) return;
    const reached = node.depth !== Infinity;
    const { zone, nat, free } = node.peer;
    this.lenders[nat].set(node, reached && free > 0 ? zone : undefined);
    if (nat === "public" && reached) this.publicNodes.add(node);
    else if (nat === "public") this.publicNodes.delete(node);
    if (node.peer.isSeeder) return;
    this.adopters[nat].set(node, reached && node.unusedQuota > 0 ? zone : undefined);
    this.byStrength.set(node, reached ? node.strength : undefined);
    this.byZone.set(node, reached ? zone : undefined);
    if (node.depth === 1) this.roots.add(node);
    else this.roots.delete(node);
  }

  /** Whether the cloud sends more than one copy while an edge at the hop limit has a free slot. */
  wastesSlotsAt(maxHops: number): boolean {
    return (
      (this.roots.size > 1 || this.unparented.size > 0) && NATS.some((nat) => this.lenders[nat].deepest === maxHops)
    );
  }

  /** An edge that can take `child`: in its own zone if there is one, and from its quota before a loan. */
  closestParent(child: TreeNode, maxDepth: number): TreeNode | undefined {
    return this.closestParentInZone(child, maxDepth) ?? this.#closestAnywhere(child, maxDepth);
  }

  closestParentInZone(child: TreeNode, maxDepth: number): TreeNode | undefined {
    const { zone, nat } = child.peer;
    for (const kind of natsInZone(nat)) {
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
    for (const kind of PARTNERS[child.peer.nat]) {
      const adopter = bestOfClosest(this.adopters[kind], child, maxDepth);
      if (adopter && (mayRecall || adopter.peer.free > 0)) return adopter;
      const lender = bestOfClosest(this.lenders[kind], child, maxDepth);
      if (lender) return lender;
    }
    return undefined;
  }

  /** The closest edge that is weaker than `node` and whose place it could take, and which it could then feed. */
  closestIntercept(node: TreeNode, maxDepth: number): TreeNode | undefined {
    // Few could use its slots, so it is no stronger for them.
    if (node.peer.nat === "symmetric") return undefined;
    const suits = (weaker: TreeNode): boolean => canIntercept(node, weaker);
    for (let depth = 1; depth <= Math.min(maxDepth, this.byStrength.deepest); depth++) {
      for (let strength = 0; strength < node.strength; strength++) {
        const weaker = find(this.byStrength.at(depth, strength), suits, MAX_EXAMINED);
        if (weaker) return weaker;
      }
    }
    return undefined;
  }

  /** Likewise, in its own zone. */
  closestInterceptInZone(node: TreeNode, maxDepth: number): TreeNode | undefined {
    if (node.peer.nat === "symmetric" || node.strength === 0) return undefined;
    const suits = (other: TreeNode): boolean => other.strength < node.strength && canIntercept(node, other);
    return find(this.byZone.closest(maxDepth, node.peer.zone), suits, MAX_EXAMINED);
  }

  /** The closest edge that forwards nothing here and has nothing to lend, and whose place `lender` could take. */
  closestIdleLeaf(lender: TreeNode, maxDepth: number, zone?: string): TreeNode | undefined {
    return find(
      zone === undefined ? this.byStrength.closest(maxDepth, 0) : this.byZone.closest(maxDepth, zone),
      (leaf) =>
        leaf.quota === 0 &&
        leaf.children.size === 0 &&
        leaf.peer.free <= 0 &&
        leaf.accepts(lender) &&
        leaf.parent !== undefined &&
        lender.accepts(leaf.parent),
    );
  }
}

function canIntercept(node: TreeNode, other: TreeNode): boolean {
  return other.parent !== undefined && node.accepts(other.parent) && canLink(other.peer, node.peer);
}

/** Its own LAN may be in its zone. */
export function natsInZone(nat: Nat): readonly Nat[] {
  return nat === "symmetric" ? ["symmetric", "public"] : PARTNERS[nat];
}

/** The quickest of the few closest seats that could take `child`. Slower ones make way for others next time. */
export function bestOfClosest(
  index: LevelIndex<string>,
  child: TreeNode,
  maxDepth: number,
  zone?: string,
): TreeNode | undefined {
  const candidates: { node: TreeNode; delayMs: number }[] = [];
  for (const node of index.closest(maxDepth, zone)) {
    if (child.accepts(node) && !child.isAtOrAbove(node)) candidates.push({ node, delayMs: node.pathDelayMs });
    if (candidates.length === CANDIDATES) break;
  }
  const leastMs = Math.min(...candidates.map(({ delayMs }) => delayMs));
  for (const { node, delayMs } of candidates) if (delayMs > leastMs) index.sendToBack(node);
  return candidates.find(({ delayMs }) => delayMs === leastMs)?.node;
}
