// The state of the trees. `Forest` makes every change to links, slots and quotas, and `MultiTree` writes a peer's
// `avoided` and `delayMs`. Searches only rotate the indexes, so that each begins with other nodes.
import { OrderedSet } from "../../../common/base/ordered-set.ts";
import { canLink, eachNat, NATS, type Nat } from "../../../common/model/reachability.ts";
import type { Participant } from "../../contract/topology.ts";
import { LevelIndex } from "./level-index.ts";

/** The cost of a hop beyond its parent's measured delay. It makes depth count on a fast network too. */
const HOP_MS = 20;

/** Ranks a quota by powers of two, so that only a much stronger edge intercepts another. */
export function strengthOf(quota: number): number {
  return 32 - Math.clz32(quota);
}

/** A peer across all trees. */
export class TreePeer {
  readonly id: string;
  readonly role: Participant["role"];
  readonly zone: string;
  readonly nat: Nat;
  readonly lan: string;
  readonly network: string | undefined;
  readonly isConfined: boolean | undefined;
  /**
   * A seeder is an edge that gets the whole stream from outside the trees, as a hypercube's vertex does. It takes no
   * parent, has no quota, and only lends its slots.
   */
  readonly isSeeder: boolean;
  /** Its node in each tree, by stripe. An angel has a node only in the trees that it serves. */
  readonly nodes = new Map<number, TreeNode>();
  /** The parents that it could not reach, each with the time at which it may be tried again. */
  readonly avoided = new Map<string, number>();
  slots = 0;
  /** The number of its children in all trees. Invariant: used <= slots. */
  used = 0;
  /** The upload that it has beyond its whole slots, in parts of a slot. */
  parts = 0;
  /** The node that each part in use feeds. Invariant: contributions.length <= parts. */
  contributions: readonly TreeNode[] = [];
  delayMs = 0;

  constructor({ id, role, zone, nat, lan, network, isConfined }: Participant, isSeeder = false) {
    this.isSeeder = isSeeder;
    this.id = id;
    this.role = role;
    this.zone = zone;
    this.nat = nat;
    this.lan = lan;
    this.network = network;
    this.isConfined = isConfined;
  }

  accepts(parent: TreePeer): boolean {
    return canLink(this, parent) && !this.avoided.has(parent.id);
  }

  get free(): number {
    return this.slots - this.used;
  }

  /** The child to evict when a lent slot is recalled. It is in the tree where the peer is furthest over its quota. */
  childOnLentSlot(): TreeNode | undefined {
    const excess = (node: TreeNode): number => node.children.size - node.quota;
    let lent: TreeNode | undefined;
    for (const node of this.nodes.values()) if (excess(node) > (lent ? excess(lent) : 0)) lent = node;
    return lent?.lightestChild();
  }

  get freeParts(): number {
    return this.parts - this.contributions.length;
  }
}

/**
 * A peer's place in one tree.
 *
 * Invariant: a node is among its parent's children.
 * Invariant: an edge's depth is its parent's plus one, and at most the hop limit. A seeder's depth is given.
 * Invariant: a node with `contributors` has no parent and no children.
 */
export class TreeNode {
  readonly peer: TreePeer;
  readonly tree: Tree;
  readonly children = new Set<TreeNode>();
  parent: TreeNode | undefined;
  /** For a node that takes its stripe as sub-stripes: the sender of each sub-stripe. */
  contributors: readonly TreeNode[] | undefined;
  /**
   * The part of the peer's slots that is reserved for this tree. Slots that their own tree does not need are lent to
   * other trees, where they show as children beyond the quota. They are recalled when their own tree needs them.
   */
  quota = 0;
  /** How much depends on this node, or could: the number of nodes in its subtree, plus their quotas. */
  weight = 1;
  /** Hops from the cloud: 0 for a cloud pod, and Infinity for an edge that the tree does not reach. */
  depth: number;

  constructor(peer: TreePeer, tree: Tree) {
    this.peer = peer;
    this.tree = tree;
    this.depth = this.isCloud ? 0 : Infinity;
    peer.nodes.set(tree.stripe, this);
    if (this.isCloud) tree.cloudNodes.add(this);
  }

  get isCloud(): boolean {
    return this.peer.role !== "edge";
  }

  get unusedQuota(): number {
    return Math.max(0, this.quota - this.children.size);
  }

  get strength(): number {
    return strengthOf(this.quota);
  }

  /** The delay from the cloud that a child of this node can expect. */
  get pathDelayMs(): number {
    if (this.peer.isSeeder) return this.depth * HOP_MS + this.peer.delayMs;
    return this.isCloud ? 0 : HOP_MS + this.peer.delayMs + (this.parent?.pathDelayMs ?? 0);
  }

  /** The nodes that take a sub-stripe of this stripe from this node. */
  get subStripeChildren(): readonly TreeNode[] {
    return this.peer.contributions.filter(({ tree }) => tree === this.tree);
  }

  accepts(parent: TreeNode): boolean {
    return this.peer.accepts(parent.peer);
  }

  isAtOrAbove(other: TreeNode): boolean {
    for (let node: TreeNode | undefined = other; node; node = node.parent) if (node === this) return true;
    return false;
  }

  /** This node and its descendants, parents first. */
  subtree(): TreeNode[] {
    const nodes: TreeNode[] = [this];
    for (const node of nodes) nodes.push(...node.children);
    return nodes;
  }

  /** The number of levels that this node's subtree takes up. */
  get height(): number {
    return 1 + Math.max(0, ...[...this.children].map(({ height }) => height));
  }

  /** The child that is cheapest to move: an edge before a cloud pod, and then the one with the fewest children. */
  lightestChild(): TreeNode | undefined {
    const weight = (node: TreeNode): number => (node.isCloud ? Infinity : node.children.size + node.quota);
    let lightest: TreeNode | undefined;
    for (const child of this.children) if (!lightest || weight(child) < weight(lightest)) lightest = child;
    return lightest;
  }
}

/**
 * One stripe's tree, indexed so that a place is found without walking it.
 *
 * Invariant: between operations, each edge's node that is no seeder has a parent, is in `subStriped`, or is in
 * `unparented`.
 */
export class Tree {
  readonly stripe: number;
  /** The nodes of the source, which is first, and of the helpers and angels. */
  readonly cloudNodes = new Set<TreeNode>();
  /** Edges whose parent is a cloud pod, which CLive calls root peers. Each costs one stripe of cloud traffic. */
  readonly roots = new OrderedSet<TreeNode>();
  /** Edges without a parent. They have no children, and take the stripe from the store. */
  readonly unparented = new OrderedSet<TreeNode>();
  /** Edges that take the stripe as sub-stripes, from what other edges' whole slots leave over. */
  readonly subStriped = new OrderedSet<TreeNode>();
  /** AngelCast's adopters: the edges with unused quota, by NAT and zone. */
  readonly adopters = eachNat(() => new LevelIndex<string, TreeNode>());
  /** Edges with a slot that no tree uses, by NAT and zone. */
  readonly lenders = eachNat(() => new LevelIndex<string, TreeNode>());
  /** The public edges that the tree reaches. */
  readonly publicNodes = new OrderedSet<TreeNode>();
  readonly byStrength = new LevelIndex<number, TreeNode>();
  readonly byZone = new LevelIndex<string, TreeNode>();
  /** Edges whose parent is an edge in another zone. */
  readonly crossZoneChildren = new OrderedSet<TreeNode>();
  /** The edges that have a quota in this tree. Invariant: `supply` is the sum of their quotas. */
  readonly forwarders = new OrderedSet<TreeNode>();
  supply = 0;

  constructor(stripe: number) {
    this.stripe = stripe;
  }

  /** Updates the indexes after a change to a node or to its peer's free slots. */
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
}
