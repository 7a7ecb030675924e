import { OrderedSet } from "../../../common/base/ordered-set.ts";
import { Counts } from "../../../common/base/counts.ts";
import { reachOf } from "../../../common/model/reachability.ts";
import { Tree, TreeNode, type TreePeer } from "./tree.ts";
import { Zones } from "./zones.ts";

/**
 * All trees and their peers. It is the only code that changes a node or a link, and so it keeps the invariants in
 * tree.ts and the indexes true.
 */
export class Forest {
  readonly trees: readonly Tree[];
  readonly peers = new Map<string, TreePeer>();
  readonly angels = new Set<TreePeer>();
  /** The peers that have a new parent in some tree. */
  readonly changed = new Set<TreePeer>();
  /** The nodes that have lost their parent. Invariant: every operation empties it, by `placeOrphans`. */
  readonly orphans = new Set<TreeNode>();
  /** Edges with a part of a slot to spare. */
  readonly contributors = new OrderedSet<TreePeer>();
  /** The seeders that have a slot or more. */
  readonly seeders = new Set<TreePeer>();
  /** The number of peers that are not public, by `reachOf`. */
  readonly #reaches = new Counts();
  #confined = 0;
  readonly zones: Zones;
  maxHops = Infinity;

  constructor(stripes: number) {
    this.trees = Array.from({ length: stripes }, (_, stripe) => new Tree(stripe));
    this.zones = new Zones(stripes);
  }

  /** Whether NATs keep some edges from being linked, so that a free slot does not suit every edge. */
  get isSplitByNat(): boolean {
    return this.#reaches.of("symmetric") > 0 || this.#confined > 0 || this.#reaches.size > 1;
  }

  /**
   * Whether placement should respect zones. Saving cloud traffic matters more, so zones are ignored while the hop limit
   * keeps free slots from the edges that the cloud feeds.
   */
  get keepsToZones(): boolean {
    return this.zones.areRelevant && !this.trees.some((tree) => tree.wastesSlotsAt(this.maxHops));
  }

  /** Adds a peer with a node in every tree, which is an orphan if it needs a parent. An angel gets nodes as needed. */
  addPeer(peer: TreePeer): TreePeer {
    const needsParents = peer.role !== "source" && !peer.isSeeder;
    this.peers.set(peer.id, peer);
    if (peer.nat !== "public") this.#reaches.add(reachOf(peer), 1);
    if (peer.isConfined) this.#confined++;
    this.zones.count(peer, 1);
    if (needsParents) this.changed.add(peer);
    if (peer.role === "angel") this.angels.add(peer);
    for (const tree of peer.role === "angel" ? [] : this.trees) {
      const node = new TreeNode(peer, tree);
      if (needsParents) this.orphan(node);
    }
    return peer;
  }

  removePeer(peer: TreePeer): void {
    for (const node of [...peer.nodes.values()]) this.removeNode(node);
    this.setParts(peer, 0);
    this.peers.delete(peer.id);
    if (peer.nat !== "public") this.#reaches.add(reachOf(peer), -1);
    if (peer.isConfined) this.#confined--;
    this.zones.count(peer, -1);
    for (const peers of [this.angels, this.seeders, this.changed]) peers.delete(peer);
  }

  /** Links a node that has no parent. Its descendants beyond the hop limit become orphans. */
  link(parent: TreeNode, child: TreeNode): void {
    if (parent.peer.free <= 0) this.#recallLentSlot(parent.peer);
    child.parent = parent;
    parent.children.add(child);
    addWeight(parent, child.weight);
    this.zones.track(parent, child, "add");
    child.tree.unparented.delete(child);
    this.orphans.delete(child);
    this.#use(parent, 1);
    this.changed.add(child.peer);
    if (!child.isCloud) this.#setDepth(child, parent.depth + 1);
  }

  /** Sets a seeder's distance from the cloud. */
  setSeederDepth(peer: TreePeer, depth: number): void {
    if (peer.slots > 0) this.seeders.add(peer);
    else this.seeders.delete(peer);
    for (const node of peer.nodes.values()) if (node.depth !== depth) this.#setDepth(node, depth);
  }

  /** Cuts a node off with its subtree. The caller gives the node a new parent, or makes it an orphan. */
  unlink(child: TreeNode): void {
    const { parent } = child;
    if (!parent) return this.#dropSubStripes(child);
    child.parent = undefined;
    parent.children.delete(child);
    addWeight(parent, -child.weight);
    this.zones.track(parent, child, "delete");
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
    node.tree.unparented.delete(node);
    this.orphans.add(node);
  }

  /** Makes an orphan of every node that needs a parent, and takes the angels out of the trees. */
  unlinkAll(): void {
    for (const peer of this.peers.values()) {
      if (peer.role === "source" || peer.isSeeder) continue;
      this.changed.add(peer);
      for (const node of [...peer.nodes.values()]) {
        if (peer.role === "angel") this.removeNode(node);
        else this.orphan(node);
      }
    }
  }

  move(child: TreeNode, parent: TreeNode): void {
    this.unlink(child);
    this.link(parent, child);
  }

  /** Puts `node` in the place of `other`, which becomes an orphan. */
  displace(other: TreeNode, node: TreeNode): void {
    const { parent } = other;
    if (!parent) return;
    this.unlink(node);
    this.orphan(other);
    this.link(parent, node);
  }

  /** Feeds a leaf by sub-stripes, with one contributor for each. */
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

  /** Sets a peer's slots, and evicts the children that no longer fit. Its quotas must have been set to suit. */
  setSlots(peer: TreePeer, slots: number): void {
    peer.slots = slots;
    while (peer.free < 0) this.#recallLentSlot(peer);
    this.#reindex(peer);
  }

  #recallLentSlot(peer: TreePeer): void {
    const child = peer.childOnLentSlot();
    if (!child) throw new Error(`${peer.id} has neither a free slot nor a lent one to take back`);
    this.orphan(child);
  }

  #reindex(peer: TreePeer): void {
    for (const node of peer.nodes.values()) node.tree.reindex(node);
  }

  #use(parent: TreeNode, slots: number): void {
    const { peer } = parent;
    const couldLend = peer.free > 0;
    peer.used += slots;
    if (couldLend === peer.free > 0) parent.tree.reindex(parent);
    else this.#reindex(peer);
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
