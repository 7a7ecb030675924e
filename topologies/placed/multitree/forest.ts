import { OrderedSet } from "../../../common/base/ordered-set.ts";
import { eachNat } from "../../../common/model/reachability.ts";
import type { TreePeer, TreeNode } from "./tree-node.ts";
import { Tree } from "./tree.ts";
import { Zones } from "./zones.ts";

/** All trees, and the only code that changes a link: it keeps depths, indexes and slot counts true. */
export class Forest {
  readonly trees: readonly Tree[];
  /** Members with a new parent somewhere. */
  readonly changed = new Set<TreePeer>();
  /** Seats that lost their parent and must be placed before the operation ends. */
  readonly orphans = new Set<TreeNode>();
  /** Edges with a part of a slot to spare. */
  readonly contributors = new OrderedSet<TreePeer>();
  /** The anchors that have a slot or more. */
  readonly seeders = new Set<TreePeer>();
  /** The count of members behind each kind of NAT. */
  readonly natCounts = eachNat(() => 0);
  readonly zones: Zones;
  maxHops = Infinity;

  constructor(stripes: number) {
    this.trees = Array.from({ length: stripes }, (_, stripe) => new Tree(stripe, () => this.keepsToZones));
    this.zones = new Zones(stripes);
  }

  /** Whether some edges cannot be linked, so that a free slot is not a place for everyone. */
  get isSplitByNat(): boolean {
    const { symmetric, cone, cluster } = this.natCounts;
    return symmetric > 0 || (cone > 0 && cluster > 0);
  }

  /** Zones count for less than the cloud's bytes: not at all while the hop limit keeps free slots from those that it feeds. */
  get keepsToZones(): boolean {
    return this.zones.areRelevant && !this.trees.some((tree) => tree.wastesSlotsAt(this.maxHops));
  }

  /** Links a seat that has no parent. Its descendants beyond the hop limit become orphans. */
  link(parent: TreeNode, child: TreeNode): void {
    if (parent.peer.free <= 0) this.recallLentSlot(parent.peer);
    child.parent = parent;
    parent.children.add(child);
    addWeight(parent, child.weight);
    this.zones.linked(parent, child);
    child.tree.unparented.delete(child);
    this.orphans.delete(child);
    this.#use(parent, 1);
    this.changed.add(child.peer);
    if (!child.isCloud) this.#setDepth(child, parent.depth + 1);
  }

  /** Says how far from the cloud an anchor is. */
  setSeederDepth(peer: TreePeer, depth: number): void {
    if (peer.slots > 0) this.seeders.add(peer);
    else this.seeders.delete(peer);
    for (const node of peer.nodes.values()) if (node.depth !== depth) this.#setDepth(node, depth);
  }

  /** Cuts a seat off with its subtree. The caller gives it a new parent, or makes it an orphan. */
  unlink(child: TreeNode): void {
    const { parent } = child;
    if (!parent) return this.#dropSubStripes(child);
    child.parent = undefined;
    parent.children.delete(child);
    addWeight(parent, -child.weight);
    this.zones.unlinked(parent, child);
    this.#use(parent, -1);
    this.changed.add(child.peer);
    if (child.isCloud) return;
    for (const node of child.subtree()) {
      node.depth = Infinity;
      node.tree.reindex(node);
    }
  }

  orphan(node: TreeNode): void {
    this.unlink(node);
    this.orphans.add(node);
  }

  move(child: TreeNode, parent: TreeNode): void {
    this.unlink(child);
    this.link(parent, child);
  }

  /** Puts a seat in another's place, and makes that one an orphan. */
  displace(other: TreeNode, node: TreeNode): void {
    const { parent } = other;
    if (!parent) return;
    this.unlink(node);
    this.orphan(other);
    this.link(parent, node);
  }

  /** Feeds a leaf from remainders: one donor for each part of the stripe. */
  feedBySubStripes(node: TreeNode, contributors: readonly TreeNode[]): void {
    this.unlink(node);
    node.contributors = contributors;
    node.tree.unparented.delete(node);
    node.tree.subStriped.add(node);
    this.changed.add(node.peer);
    for (const { peer } of contributors) this.#setContributions(peer, [...peer.contributions, node]);
  }

  setParts(peer: TreePeer, parts: number): void {
    peer.parts = parts;
    for (const child of peer.contributions) if (peer.freeParts < 0) this.orphan(child);
    this.#setContributions(peer, peer.contributions);
  }

  /** Leaves an edge to the store. Its children look for another parent. */
  leaveToStore(node: TreeNode): void {
    this.#orphanDependants(node);
    node.tree.unparented.add(node);
  }

  removeNode(node: TreeNode): void {
    this.unlink(node);
    this.#orphanDependants(node);
    if (node.peer.isSeeder) node.depth = Infinity;
    this.setQuota(node, 0);
    node.peer.nodes.delete(node.tree.stripe);
    node.tree.cloudNodes.delete(node);
    node.tree.unparented.delete(node);
    this.orphans.delete(node);
  }

  setQuota(node: TreeNode, quota: number): void {
    const { tree } = node;
    if (!node.isCloud) {
      tree.supply += quota - node.quota;
      const { supply } = this.zones.of(node.peer);
      supply[tree.stripe] = (supply[tree.stripe] ?? 0) + quota - node.quota;
      addWeight(node, quota - node.quota);
      if (quota > 0) tree.forwarders.add(node);
      else tree.forwarders.delete(node);
    }
    node.quota = quota;
    tree.reindex(node);
  }

  /** Frees one slot. */
  recallLentSlot(peer: TreePeer): void {
    const child = peer.childOnLentSlot();
    if (!child) throw new Error(`${peer.id} has neither a free slot nor a loan to recall`);
    this.orphan(child);
  }

  reindex(peer: TreePeer): void {
    for (const node of peer.nodes.values()) node.tree.reindex(node);
  }

  #use(parent: TreeNode, slots: number): void {
    const { peer } = parent;
    const couldLend = peer.free > 0;
    peer.used += slots;
    if (couldLend === peer.free > 0) parent.tree.reindex(parent);
    else this.reindex(peer);
  }

  #setDepth(node: TreeNode, depth: number): void {
    node.depth = depth;
    node.tree.reindex(node);
    if (depth >= this.maxHops) return this.#orphanDependants(node);
    for (const child of node.children) this.#setDepth(child, depth + 1);
  }

  #orphanDependants(node: TreeNode): void {
    for (const dependant of [...node.children, ...node.subStripeChildren]) this.orphan(dependant);
  }

  #dropSubStripes(node: TreeNode): void {
    if (!node.contributors) return;
    for (const { peer } of node.contributors) {
      const others = peer.contributions.filter((child) => child !== node);
      this.#setContributions(peer, others);
    }
    node.contributors = undefined;
    node.tree.subStriped.delete(node);
    this.changed.add(node.peer);
  }

  #setContributions(peer: TreePeer, contributions: readonly TreeNode[]): void {
    peer.contributions = contributions;
    if (peer.freeParts > 0) this.contributors.add(peer);
    else this.contributors.delete(peer);
  }
}

function addWeight(from: TreeNode, weight: number): void {
  for (let node: TreeNode | undefined = from; node && !node.isCloud; node = node.parent) node.weight += weight;
}
