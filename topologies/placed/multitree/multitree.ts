// AngelCast's multi-tree (Raymond Sweha, Boston University, 2013, chapter 4). The stream is split into stripes, and
// each stripe has a tree. An edge's upload is counted in slots, one for each child, and packed into a few of the trees.
// A newcomer goes under the closest edge with room, or intercepts a weaker edge. Cloud pods are the parents of last
// resort, and bounded rounds of improvement move their children back to edges.
//
// - State: tree.ts, with level-index.ts and zones.ts. forest.ts makes every change to it.
// - Placing a node: placement.ts, which uses search.ts among the edges and cloud.ts among the pods.
// - Sharing slots among the trees: quotas.ts. Using the upload that whole slots leave over: sub-stripes.ts.
// - Improving the trees: improvement-order.ts lists the moves, and imports each from the file that has it.
// - Taking over the trees of an earlier registrar: adoption.ts.
import type { Shape } from "../../../proto/generated/halocast/v1/report.ts";
import { reachOf } from "../../../common/model/reachability.ts";
import { isRented } from "../../../common/model/role.ts";
import { PARTS_A_SLOT, partsIn, slotsIn, sourceSlots } from "../../../common/model/slots.ts";
import type { HopLimits, Participant, PlacedTopology, Route, Topology } from "../../contract/topology.ts";
import { adoptLinks, fillFreeSlots } from "./adoption.ts";
import { improvementsFor, OFFLOADING } from "./improvement-order.ts";
import { Forest } from "./forest.ts";
import { placeOrphans } from "./placement.ts";
import { balanceSupply, balanceZoneSupply, packSlots } from "./quotas.ts";
import { unreachableSlots } from "./nat-slots.ts";
import { hopsOf, subStripeLeaf } from "./sub-stripes.ts";
import { TreePeer, type Tree, type TreeNode } from "./tree.ts";

/** Bounds the time that one call of `improve` takes, and the number of peers that switch parents at once. */
const MAX_MOVES_PER_TREE = 64;
/**
 * For this long after an adoption, the only moves are those that save cloud traffic. The others depend on the edges'
 * delays, which must be measured again, and on unused quotas, which no route shows. Until some route
 * changes, not even those moves are sought, since the earlier registrar has sought them in the same trees.
 */
const ADOPTED_REST_MS = 15_000;

export const MULTI_TREE: PlacedTopology = { place: (stripes) => new MultiTree(stripes) };

/** The registrar's multi-tree. Every operation leaves each node placed, or left to the store. */
export class MultiTree implements Topology {
  /** Changes apply at once: a child mostly moves to free a slot or to save time, and neither should wait. */
  readonly handsOver = false;
  readonly #forest: Forest;
  /** The peers that avoid some parent. */
  readonly #avoiding = new Set<TreePeer>();
  /** The number of stripes that the source has the upload to send to the trees as well as to the store. */
  #directStripes = 0;
  /** The rounds of improvement since a peer last moved. */
  #idleRounds = 0;
  /** The end of the rest after an adoption. It is absent until the next round of improvement sets it. */
  #restsUntilMs: number | undefined = -Infinity;
  /** Whether the trees are still just as the peers reported them, and whether `takeChanges` has yet to return those. */
  #asReported: "untold" | "told" | undefined;

  /**
   * The peers that have been put before the trees were first used. Placing them waits until then, because it takes
   * longer than an adoption, which would undo it.
   */
  #deferred: Map<string, [Participant, seederHops: number | undefined]> | undefined = new Map();

  constructor(stripes: number) {
    this.#forest = new Forest(stripes);
  }

  get stripes(): number {
    return this.#forest.trees.length;
  }

  /** With `seederHops`, the edge is a seeder at that distance from the cloud, which must be under the hop limit. */
  put(participant: Participant, seederHops?: number): void {
    if (participant.role !== "source" && this.#deferred?.has(participant.id)) this.#placeDeferred();
    if (this.#deferred) return void this.#deferred.set(participant.id, [participant, seederHops]);
    const isNew = this.#enter(participant, seederHops);
    placeOrphans(this.#forest);
    // A new pod goes to work at once, so that no report shows both it and the shortfall that it cures.
    if (isNew && participant.role !== "edge") this.#retryUnparented();
  }

  remove(id: string): void {
    if (this.#deferred?.has(id)) this.#placeDeferred();
    const peer = this.#forest.peers.get(id);
    if (!peer) return;
    this.#forest.removePeer(peer);
    this.#avoiding.delete(peer);
    placeOrphans(this.#forest);
  }

  adopt(routes: ReadonlyMap<string, readonly Route[]>): void {
    if (![...routes.values()].some(({ length }) => length > 0)) return;
    if (!this.#deferred) this.#forest.unlinkAll();
    for (const put of this.#deferred?.values() ?? []) this.#enter(...put);
    this.#deferred = undefined;
    const reporting = [...this.#forest.changed].filter(({ id }) => routes.get(id)?.length);
    if (2 * reporting.length > this.#forest.changed.size) this.#restsUntilMs = undefined;
    this.#asReported = adoptLinks(this.#forest, routes, this.#directStripes) ? "untold" : undefined;
  }

  avoidLink(child: string, parent: string, untilMs: number): void {
    this.#placeDeferred();
    const peer = this.#forest.peers.get(child);
    const isFedBy = (node: TreeNode): boolean =>
      (node.contributors ?? [node.parent]).some((one) => one?.peer.id === parent);
    const nodes = [...(peer?.nodes.values() ?? [])].filter(isFedBy);
    if (!peer || nodes.length === 0) return;
    peer.avoided.set(parent, untilMs);
    this.#avoiding.add(peer);
    for (const node of nodes) this.#forest.orphan(node);
    placeOrphans(this.#forest);
  }

  clearAvoidance(parent: string): void {
    for (const peer of this.#avoiding) peer.avoided.delete(parent);
  }

  rate(id: string, delayMs: number): void {
    this.#placeDeferred();
    const peer = this.#forest.peers.get(id);
    if (peer) peer.delayMs = delayMs;
  }

  limitHops({ inTrees: maxHops }: HopLimits): void {
    if (this.#deferred?.size && maxHops !== this.#forest.maxHops) this.#placeDeferred();
    this.#forest.maxHops = maxHops;
    for (const { byStrength, subStriped } of this.#forest.trees) {
      const tooDeep = byStrength.keysAt(maxHops + 1).flatMap((strength) => [...byStrength.at(maxHops + 1, strength)]);
      for (const node of [...subStriped]) if (hopsOf(node) > maxHops) tooDeep.push(node);
      for (const node of tooDeep) this.#forest.orphan(node);
    }
    placeOrphans(this.#forest);
  }

  improve(nowMs: number): void {
    this.#placeDeferred();
    this.#idleRounds++;
    this.#expireAvoidance(nowMs);
    const isResting = nowMs < (this.#restsUntilMs ??= nowMs + ADOPTED_REST_MS);
    if (isResting && this.#asReported) return fillFreeSlots(this.#forest);
    for (let moves = 0; !isResting && moves < MAX_MOVES_PER_TREE && balanceSupply(this.#forest); moves++);
    // Room that has come free goes straight to those who need it, before a chain of moves can pass it along.
    this.#retryUnparented();
    for (const tree of this.#forest.trees) {
      if (!isResting && this.#forest.zones.areRelevant) balanceZoneSupply(this.#forest, tree);
      for (let moves = 0; moves < MAX_MOVES_PER_TREE; moves++) {
        const improvements = isResting ? OFFLOADING : improvementsFor(this.#forest, this.#idleRounds);
        if (!improvements.some((improvement) => improvement(this.#forest, tree))) break;
        placeOrphans(this.#forest);
      }
    }
    this.#feedBySubStripes();
  }

  takeChanges(): Map<string, Route[]> {
    this.#placeDeferred();
    const changes = new Map<string, Route[]>();
    if (this.#forest.changed.size > 0) {
      this.#idleRounds = 0;
      this.#asReported = this.#asReported === "untold" ? "told" : undefined;
    }
    for (const peer of this.#forest.changed) {
      const routes = [...peer.nodes.values()].flatMap((node) => this.#routes(node));
      changes.set(peer.id, routes);
    }
    this.#forest.changed.clear();
    return changes;
  }

  shape(): Shape {
    this.#placeDeferred();
    const { trees } = this.#forest;
    const counts = new Map<number, number>();
    for (const tree of trees) for (const { quota } of tree.forwarders) counts.set(quota, (counts.get(quota) ?? 0) + 1);
    const unparented = trees.flatMap((tree) => [...tree.unparented]);
    // An edge that cannot reach the rented pods would not be helped by more of them, so it is not counted.
    const isRentedPod = (id: string): boolean => isRented(this.#forest.peers.get(id)?.role);
    const subStripedHops = trees.flatMap((tree) => [...tree.subStriped].map(hopsOf));
    const depth = Math.max(...trees.map((tree) => tree.byStrength.deepest), ...new Set(subStripedHops));
    const nodesAt = (hops: number): number =>
      trees.reduce((sum, tree) => sum + tree.byStrength.countAt(hops), 0) +
      subStripedHops.filter((subStriped) => subStriped === hops).length;
    return {
      stripes: trees.length,
      fanOuts: [...counts].map(([children, count]) => ({ children, count })),
      unparented: unparented.filter(({ peer }) => ![...peer.avoided.keys()].some(isRentedPod)).length,
      depth,
      levels: Array.from({ length: depth }, (_, index) => nodesAt(index + 1)),
      subStriped: subStripedHops.length,
      cube: undefined,
      unreachable: unreachableSlots(this.#forest),
    };
  }

  /** Gives a peer its slots without placing its nodes, and returns whether it is new to the trees. */
  #enter(participant: Participant, seederHops: number | undefined): boolean {
    const { stripes } = this;
    const streams = participant.streams * participant.offeredShare;
    let slots = slotsIn(streams, stripes);
    // A helper that cannot send more than it takes would only be in the way.
    if (participant.role === "helper" && slots <= stripes) {
      this.#idle(participant);
      return false;
    }
    const isSeeder = seederHops !== undefined;
    if (this.#forest.peers.get(participant.id)?.isSeeder === !isSeeder) this.remove(participant.id);
    const known = this.#forest.peers.get(participant.id);
    const peer = known ?? this.#forest.addPeer(new TreePeer(participant, isSeeder));
    if (peer.role === "source") {
      this.#setDirectStripes(peer, slots - stripes);
      slots = sourceSlots(slots, stripes);
    }
    if (slots !== peer.slots) packSlots(this.#forest, peer, slots);
    if (peer.role === "edge") this.#forest.setParts(peer, partsIn(streams, stripes));
    if (isSeeder) this.#forest.setSeederDepth(peer, seederHops);
    return !known;
  }

  #placeDeferred(): void {
    const deferred = this.#deferred;
    this.#deferred = undefined;
    for (const put of deferred?.values() ?? []) this.put(...put);
  }

  /** Takes a peer out of the trees, and reports that it has no routes. */
  #idle(participant: Participant): void {
    this.remove(participant.id);
    this.#forest.changed.add(new TreePeer(participant));
  }

  #setDirectStripes(source: TreePeer, directStripes: number): void {
    this.#directStripes = directStripes;
    for (const node of source.nodes.values()) for (const child of node.children) this.#forest.changed.add(child.peer);
  }

  #routes({ parent, contributors, tree: { stripe } }: TreeNode): Route[] {
    const { stripes } = this;
    if (contributors) {
      const part = { stripes: stripes * PARTS_A_SLOT, urgent: false };
      return contributors.map(({ peer }, index) => ({ ...part, stripe: stripe + index * stripes, parent: peer.id }));
    }
    const throughStore = parent?.peer.role === "source" && stripe >= this.#directStripes;
    return [{ stripes, stripe, parent: throughStore ? undefined : parent?.peer.id, urgent: throughStore }];
  }

  /** Feeds cloud-fed leaves by sub-stripes. The trees take turns, so that they share the contributors. */
  #feedBySubStripes(): void {
    let { trees } = this.#forest;
    for (let moves = 0; moves < MAX_MOVES_PER_TREE && trees.length > 0; moves++) {
      trees = trees.filter((tree) => subStripeLeaf(this.#forest, tree));
      placeOrphans(this.#forest);
    }
  }

  #retryUnparented(): void {
    for (const tree of this.#forest.trees) this.#retryUnparentedIn(tree);
  }

  /**
   * Tries again to place the edges that the store feeds. The strongest go first, since each one that is placed makes
   * room for more. A kind of NAT is skipped once the tree has proved full for it.
   */
  #retryUnparentedIn(tree: Tree): void {
    const potential = ({ quota, peer }: TreeNode): number => quota + Math.max(0, peer.free);
    const full = new Set<string>();
    for (const node of [...tree.unparented].sort((a, b) => potential(b) - potential(a))) {
      const { nat, avoided } = node.peer;
      if (full.has(reachOf(node.peer)) || !tree.unparented.has(node)) continue;
      this.#forest.orphan(node);
      placeOrphans(this.#forest);
      if (!node.parent && (potential(node) === 0 || nat === "symmetric") && avoided.size === 0)
        full.add(reachOf(node.peer));
    }
  }

  #expireAvoidance(nowMs: number): void {
    for (const peer of this.#avoiding) {
      for (const [parent, untilMs] of peer.avoided) if (untilMs <= nowMs) peer.avoided.delete(parent);
      if (peer.avoided.size === 0) this.#avoiding.delete(peer);
    }
  }
}
