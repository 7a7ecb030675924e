import { canLink, type Nat } from "../../../common/model/reachability.ts";
import type { Participant } from "../../contract/topology.ts";
import type { Tree } from "./tree.ts";

/** What a hop is taken to cost beside its parent's measured delay, so that depth counts on a fast network too. */
const HOP_MS = 20;

/** A peer across all trees. */
export class TreePeer {
  readonly id: string;
  readonly role: Participant["role"];
  readonly zone: string;
  readonly nat: Nat;
  readonly lan: string;
  /** An anchor is an edge that has the whole stream from outside the trees. It takes no parent, and only lends. */
  readonly isSeeder: boolean;
  /** By stripe. An angel has a seat only in the trees that it serves. */
  readonly nodes = new Map<number, TreeNode>();
  /** Parents that it could not reach, with the time at which to try them again. */
  readonly avoided = new Map<string, number>();
  slots = 0;
  /** Its children in all trees. */
  used = 0;
  /** The parts of a slot that it has beyond `slots`, and the patched seat that each of those in use feeds. */
  parts = 0;
  contributions: readonly TreeNode[] = [];
  delayMs = 0;

  constructor({ id, role, zone, nat, lan }: Participant, isSeeder = false) {
    this.isSeeder = isSeeder;
    this.id = id;
    this.role = role;
    this.zone = zone;
    this.nat = nat;
    this.lan = lan;
  }

  accepts(parent: TreePeer): boolean {
    return canLink(this, parent) && !this.avoided.has(parent.id);
  }

  get free(): number {
    return this.slots - this.used;
  }

  /** The child that goes first when a loan is recalled: from the tree where the member is furthest over its quota. */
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
 * Its `quota` is the part of its slots that is packed into this tree. Slots that their own tree does not need are
 * lent to other trees, where they show as children beyond the quota, and are recalled when it does.
 */
export class TreeNode {
  readonly peer: TreePeer;
  readonly tree: Tree;
  readonly children = new Set<TreeNode>();
  parent: TreeNode | undefined;
  /** A patched seat has no parent and no children. It takes each part of the stripe from one of these. */
  contributors: readonly TreeNode[] | undefined;
  quota = 0;
  /** How much depends on it, or could: it and all below it, with their quotas. */
  weight = 1;
  /** Hops from the cloud: 0 for a cloud pod, and Infinity for an edge that the tree does not reach. */
  depth: number;

  constructor(peer: TreePeer, tree: Tree) {
    this.peer = peer;
    this.tree = tree;
    this.depth = this.isCloud ? 0 : Infinity;
    peer.nodes.set(tree.stripe, this);
  }

  get isCloud(): boolean {
    return this.peer.role !== "edge";
  }

  get unusedQuota(): number {
    return Math.max(0, this.quota - this.children.size);
  }

  /** Quotas are ranked by powers of two, so that only a much stronger edge displaces another. */
  get strength(): number {
    return 32 - Math.clz32(this.quota);
  }

  /** The delay that a child of this seat can expect, from the cloud on. */
  get pathDelayMs(): number {
    if (this.peer.isSeeder) return this.depth * HOP_MS + this.peer.delayMs;
    return this.isCloud ? 0 : HOP_MS + this.peer.delayMs + (this.parent?.pathDelayMs ?? 0);
  }

  /** The patched seats that take a part of this stripe from it. */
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

  /** This seat and all below it, parents first. */
  subtree(): TreeNode[] {
    const nodes: TreeNode[] = [this];
    for (const node of nodes) nodes.push(...node.children);
    return nodes;
  }

  /** The levels that it and its descendants take up. */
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
