// Rebuilds the trees of an earlier registrar from the routes that the peers report. Each link is checked as it is made,
// so no report can break an invariant of tree.ts.
import { PARTNERS } from "../../../common/model/reachability.ts";
import { PARTS_A_SLOT, quotasFor } from "../../../common/model/slots.ts";
import type { Route } from "../../contract/topology.ts";
import { feedCloudNode, fedNodes, isIdleAngel } from "./cloud.ts";
import type { Forest } from "./forest.ts";
import { placeOrphans } from "./placement.ts";
import { bestOfClosest, closestParent } from "./search.ts";
import { canTakeSubStripes } from "./sub-stripes.ts";
import { strengthOf, TreeNode, type TreePeer } from "./tree.ts";

const UNPARENTED_EXAMINED = 16;

/** The reports, by the node that each is about. */
interface Claims {
  readonly parents: Map<TreeNode, TreeNode>;
  /** The nodes that had a parent, whether or not it is still there. */
  readonly placed: Set<TreeNode>;
  readonly storeFed: Set<TreeNode>;
  /** The sender of each sub-stripe. */
  readonly contributors: Map<TreeNode, (TreeNode | undefined)[]>;
}

/**
 * Links a forest that has no links yet as reported, and returns whether that left no node to place. From
 * `directStripes` on, the store relays the source.
 */
export function adoptLinks(
  forest: Forest,
  reports: ReadonlyMap<string, readonly Route[]>,
  directStripes: number,
): boolean {
  const claims = claimsOf(forest, reports);
  keepLinks(forest, claims.parents);
  const subStriped = [...claims.contributors].filter(([node]) => !node.parent && node.children.size === 0);
  for (const [node] of subStriped) forest.orphans.delete(node);
  inferQuotas(forest);
  let isIntact = [...forest.orphans].every((node) => claims.storeFed.has(node));

  for (const node of [...forest.orphans]) if (node.isCloud && !isIdleAngel(node)) feedCloudNode(forest, node);
  for (const node of [...forest.orphans].sort((a, b) => b.weight - a.weight)) {
    if (node.isCloud) continue;
    const [source] = node.tree.cloudNodes;
    const isStoreFed = claims.storeFed.has(node);
    if (isStoreFed && node.tree.stripe >= directStripes && source && hasRoomFor(source, node)) {
      forest.link(source, node);
    } else if (isStoreFed && node.children.size === 0) {
      forest.orphans.delete(node);
      forest.leaveToStore(node);
    } else if (claims.placed.has(node) || node.children.size > 0) {
      const parent = freeParent(forest, node);
      if (parent) forest.link(parent, node);
    }
  }
  placeOrphans(forest);

  for (const [node, contributors] of subStriped) {
    if (canContribute(forest, contributors, node)) forest.feedBySubStripes(node, contributors);
    else forest.orphan(node);
  }
  isIntact &&= forest.orphans.size === 0;
  placeOrphans(forest);
  return isIntact;
}

/** Gives free slots to a few of the edges that the store feeds, and moves no other edge. */
export function fillFreeSlots(forest: Forest): void {
  for (const tree of forest.trees) {
    for (const node of [...tree.unparented.inTurn(UNPARENTED_EXAMINED)]) {
      const parent = freeParent(forest, node);
      if (parent) forest.link(parent, node);
    }
  }
}

/** Reads the reports. An angel gets a node in each tree in which it reports a route or is named as a parent. */
function claimsOf(forest: Forest, reports: ReadonlyMap<string, readonly Route[]>): Claims {
  const claims: Claims = { parents: new Map(), placed: new Set(), storeFed: new Set(), contributors: new Map() };
  const count = forest.trees.length;
  const nodeOf = (peer: TreePeer | undefined, stripe: number): TreeNode | undefined => {
    const [known, tree] = [peer?.nodes.get(stripe), forest.trees[stripe]];
    if (known || !tree || peer?.role !== "angel") return known;
    const node = new TreeNode(peer, tree);
    forest.orphan(node);
    return node;
  };
  for (const peer of forest.peers.values()) {
    if (peer.role === "source" || peer.isSeeder) continue;
    for (const { stripes, stripe, parent, urgent } of reports.get(peer.id) ?? []) {
      const node = stripe >= 0 && stripe < stripes ? nodeOf(peer, stripe % count) : undefined;
      if (!node) continue;
      const named = parent === undefined ? undefined : forest.peers.get(parent);
      if (stripes === count * PARTS_A_SLOT && !node.isCloud) {
        const contributors = claims.contributors.get(node) ?? Array.from({ length: PARTS_A_SLOT }, () => undefined);
        contributors[Math.floor(stripe / count)] = named?.nodes.get(node.tree.stripe);
        claims.contributors.set(node, contributors);
      } else if (stripes === count && parent === undefined && !urgent) {
        claims.storeFed.add(node);
      } else if (stripes === count) {
        // An urgent route from the store is one by which the store relays the source.
        const [from] = parent === undefined ? node.tree.cloudNodes : [nodeOf(named, stripe)];
        claims.placed.add(node);
        if (from) claims.parents.set(node, from);
      }
    }
  }
  return claims;
}

/**
 * Makes each claimed link that is valid, parents first. A node whose own link fails stays an orphan and keeps its
 * subtree. A cycle is cut where the walk up from a node comes back to itself.
 */
function keepLinks(forest: Forest, parents: ReadonlyMap<TreeNode, TreeNode>): void {
  /** The least depth that each visited node can have. An orphan's is that of a root. */
  const depths = new Map<TreeNode, number>();
  for (const start of parents.keys()) {
    const chain: TreeNode[] = [];
    for (let node: TreeNode | undefined = start; node && !depths.has(node); node = parents.get(node)) {
      depths.set(node, Infinity);
      chain.push(node);
    }
    for (const node of chain.reverse()) {
      const parent = parents.get(node);
      const above = (parent && depths.get(parent)) ?? Infinity;
      if (parent && above < forest.maxHops && (parent.isCloud || !node.isCloud) && hasRoomFor(parent, node))
        forest.link(parent, node);
      depths.set(node, node.depth !== Infinity ? node.depth : node.parent ? above + 1 : 1);
    }
  }
}

function hasRoomFor(parent: TreeNode, child: TreeNode): boolean {
  return parent.peer.free > 0 && child.accepts(parent);
}

/**
 * Gives each edge its quotas in the trees where it has the most children. The quotas that no child shows come second,
 * so that they can even out the supply. The largest go first, and where no weaker edge is nearer to the cloud, because
 * the edge would otherwise be lifted.
 */
function inferQuotas(forest: Forest): void {
  const unused = new Map<TreePeer, number[]>();
  for (const peer of forest.peers.values()) {
    if (peer.role !== "edge" || peer.isSeeder) continue;
    for (const node of peer.nodes.values()) if (node.quota > 0) forest.setQuota(node, 0);
    const quotas = quotasFor(peer.slots, forest.trees.length);
    const forwarding = [...peer.nodes.values()].filter(({ children }) => children.size > 0);
    forwarding.sort((a, b) => b.children.size - a.children.size);
    for (const node of forwarding.slice(0, quotas.length)) forest.setQuota(node, quotas.pop() ?? 0);
    if (quotas.length > 0) unused.set(peer, quotas);
  }
  const leafDepths = forest.trees.map(({ forwarders, byStrength }) => {
    const deepest = [...forwarders].reduce((most, { depth }) => (depth === Infinity ? most : Math.max(most, depth)), 0);
    return byStrength.keysAt(deepest).includes(0) ? deepest : deepest + 1;
  });
  const largestOf = (quotas: readonly number[]): number => quotas.at(-1) ?? 0;
  for (const [peer, quotas] of [...unused].sort(([, a], [, b]) => largestOf(b) - largestOf(a))) {
    const strength = strengthOf(largestOf(quotas));
    const isBelowWeaker = ({ depth, tree }: TreeNode): boolean =>
      depth > (leafDepths[tree.stripe] ?? 0) || tree.byStrength.keysAt(depth - 1).some((other) => other < strength);
    const low = new Set([...peer.nodes.values()].filter(isBelowWeaker));
    const isLow = (node: TreeNode): number => Number(low.has(node));
    const { supply } = forest.zones.of(peer);
    const nearby = ({ tree }: TreeNode): number => (forest.zones.areRelevant ? (supply[tree.stripe] ?? 0) : 0);
    const idle = [...peer.nodes.values()].filter(({ quota }) => quota === 0);
    idle.sort((a, b) => isLow(a) - isLow(b) || nearby(a) - nearby(b) || a.tree.supply - b.tree.supply);
    for (const node of idle.slice(0, quotas.length)) forest.setQuota(node, quotas.pop() ?? 0);
  }
  // `balanceSupply` takes the first quota that suits, so those on which least depends go first.
  for (const { forwarders } of forest.trees)
    for (const node of [...forwarders].sort((a, b) => a.weight - b.weight)) forwarders.sendToBack(node);
}

/** Finds a free slot that holds an orphan's whole subtree. Unlike the usual placement, this displaces no other node. */
function freeParent(forest: Forest, node: TreeNode): TreeNode | undefined {
  const maxDepth = forest.maxHops - node.height;
  const closest = closestParent(forest, node, maxDepth);
  if (closest && closest.peer.free > 0) return closest;
  for (const nat of PARTNERS[node.peer.nat]) {
    const lender = bestOfClosest(node.tree.lenders[nat], node, maxDepth);
    if (lender) return lender;
  }
  return fedNodes(node.tree).find((pod) => hasRoomFor(pod, node));
}

function canContribute(forest: Forest, senders: (TreeNode | undefined)[], leaf: TreeNode): senders is TreeNode[] {
  const isAble = (sender: TreeNode | undefined): boolean =>
    sender !== undefined &&
    sender.depth < forest.maxHops &&
    leaf.accepts(sender) &&
    senders.filter((other) => other === sender).length <= sender.peer.freeParts;
  return canTakeSubStripes(leaf) && senders.every(isAble);
}
