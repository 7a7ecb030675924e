import type { Shape } from "../../../proto/generated/halocast/v1/report.ts";
import type { Nat } from "../../../common/model/reachability.ts";
import { isRented } from "../../../common/model/role.ts";
import { PARTS_A_SLOT, partsIn, slotsIn, sourceSlots } from "../../../common/model/slots.ts";
import type { HopLimits, Participant, PlacedTopology, Route, Topology } from "../../contract/topology.ts";
import { improvementsFor } from "./improvement-order.ts";
import { Cloud } from "./cloud.ts";
import { Forest } from "./forest.ts";
import { placeOrphans } from "./placement.ts";
import { balanceSupply, balanceZoneSupply, packSlots } from "./quotas.ts";
import { unreachableSlots } from "./nat-slots.ts";
import { hopsOf, subStripeLeaf } from "./sub-stripes.ts";
import { TreePeer, TreeNode } from "./tree-node.ts";
import type { Tree } from "./tree.ts";

/** Bounds the time that one call of `improve` takes, and the number of peers that switch parents at once. */
const MAX_MOVES_PER_TREE = 64;

export const MULTI_TREE: PlacedTopology = { place: (stripes) => new MultiTree(stripes) };

/** Raymond Sweha's AngelCast: one tree a stripe, with cloud pods as the parents of last resort. */
export class MultiTree implements Topology {
  /** A child mostly leaves a tree's parent to free a slot or to save time, and neither should wait. */
  readonly handsOver = false;
  readonly #forest: Forest;
  readonly #cloud: Cloud;
  readonly #peers = new Map<string, TreePeer>();
  readonly #avoiding = new Set<TreePeer>();
  #source: TreePeer | undefined;
  /** The stripes that the source has the upload to send to the overlay as well as to the store. */
  #directStripes = 0;
  #idleRounds = 0;

  constructor(stripes: number) {
    this.#forest = new Forest(stripes);
    this.#cloud = new Cloud(this.#forest);
  }

  get stripes(): number {
    return this.#forest.trees.length;
  }

  restripe(): boolean {
    return false;
  }

  /** With `seederHops`, an edge is an anchor at that distance from the cloud. It must be under the hop limit. */
  put(participant: Participant, seederHops?: number): void {
    const { stripes } = this;
    const streams = participant.streams * participant.offeredShare;
    let slots = slotsIn(streams, stripes);
    // A helper that cannot send more than it takes would only be in the way.
    if (participant.role === "helper" && slots <= stripes) return this.#idle(participant);
    const isSeeder = seederHops !== undefined;
    if (this.#peers.get(participant.id)?.isSeeder === !isSeeder) this.remove(participant.id);
    const known = this.#peers.get(participant.id);
    const peer = known ?? this.#add(participant, isSeeder);
    if (peer.role === "source") {
      this.#setDirectStripes(peer, slots - stripes);
      slots = sourceSlots(slots, stripes);
    }
    if (slots !== peer.slots) packSlots(this.#forest, peer, slots);
    if (peer.role === "edge") this.#forest.setParts(peer, partsIn(streams, stripes));
    if (isSeeder) this.#forest.setSeederDepth(peer, seederHops);
    this.#placeOrphans();
    // A new pod goes to work at once, so that no report shows both it and the shortfall that it cures.
    if (!known && peer.role !== "edge") this.#retryUnparented();
  }

  remove(id: string): void {
    const peer = this.#peers.get(id);
    if (!peer) return;
    for (const node of [...peer.nodes.values()]) this.#forest.removeNode(node);
    this.#forest.setParts(peer, 0);
    this.#peers.delete(id);
    this.#forest.natCounts[peer.nat]--;
    this.#forest.zones.count(peer, -1);
    this.#avoiding.delete(peer);
    this.#cloud.angels.delete(peer);
    this.#forest.seeders.delete(peer);
    this.#forest.changed.delete(peer);
    this.#placeOrphans();
  }

  avoidLink(child: string, parent: string, untilMs: number): void {
    const peer = this.#peers.get(child);
    const isParent = (other: TreeNode | undefined): boolean => other?.peer.id === parent;
    const nodes = [...(peer?.nodes.values() ?? [])].filter((node) =>
      (node.contributors ?? [node.parent]).some(isParent),
    );
    if (!peer || nodes.length === 0) return;
    peer.avoided.set(parent, untilMs);
    this.#avoiding.add(peer);
    for (const node of nodes) this.#forest.orphan(node);
    this.#placeOrphans();
  }

  clearAvoidance(parent: string): void {
    for (const peer of this.#avoiding) peer.avoided.delete(parent);
  }

  rate(id: string, delayMs: number): void {
    const peer = this.#peers.get(id);
    if (peer) peer.delayMs = delayMs;
  }

  limitHops({ inTrees: maxHops }: HopLimits): void {
    this.#forest.maxHops = maxHops;
    for (const { byStrength, subStriped } of this.#forest.trees) {
      const tooDeep = byStrength.keysAt(maxHops + 1).flatMap((strength) => [...byStrength.at(maxHops + 1, strength)]);
      for (const node of [...subStriped]) if (hopsOf(node) > maxHops) tooDeep.push(node);
      for (const node of tooDeep) this.#forest.orphan(node);
    }
    this.#placeOrphans();
  }

  improve(nowMs: number): void {
    this.#idleRounds++;
    this.#expireAvoidance(nowMs);
    for (let moves = 0; moves < MAX_MOVES_PER_TREE && balanceSupply(this.#forest); moves++);
    // Room that has come free goes straight to those who need it, before a chain of moves can pass it along.
    this.#retryUnparented();
    for (const tree of this.#forest.trees) {
      if (this.#forest.zones.areRelevant) balanceZoneSupply(this.#forest, tree);
      for (let moves = 0; moves < MAX_MOVES_PER_TREE; moves++) {
        if (!improvementsFor(this.#forest, this.#idleRounds).some((improvement) => improvement(this.#forest, tree)))
          break;
        this.#placeOrphans();
      }
    }
    this.#feedBySubStripes();
  }

  takeChanges(): Map<string, Route[]> {
    const changes = new Map<string, Route[]>();
    if (this.#forest.changed.size > 0) this.#idleRounds = 0;
    for (const peer of this.#forest.changed) {
      changes.set(
        peer.id,
        [...peer.nodes.values()].flatMap((node) => this.#routes(node)),
      );
    }
    this.#forest.changed.clear();
    return changes;
  }

  shape(): Shape {
    const { trees } = this.#forest;
    const counts = new Map<number, number>();
    for (const tree of trees) for (const { quota } of tree.forwarders) counts.set(quota, (counts.get(quota) ?? 0) + 1);
    const unparented = trees.flatMap((tree) => [...tree.unparented]);
    // An edge that cannot reach the pods there are would not be helped by more.
    const isRentedPod = (id: string): boolean => isRented(this.#peers.get(id)?.role);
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
      unreachable: unreachableSlots(this.#forest, this.#peers.values()),
    };
  }

  #add(participant: Participant, isSeeder: boolean): TreePeer {
    const peer = new TreePeer(participant, isSeeder);
    this.#peers.set(peer.id, peer);
    this.#forest.natCounts[peer.nat]++;
    this.#forest.zones.count(peer, 1);
    if (peer.role === "source") this.#source = peer;
    else if (!isSeeder) this.#forest.changed.add(peer);
    if (peer.role === "angel") {
      this.#cloud.angels.add(peer);
      return peer;
    }
    for (const tree of this.#forest.trees) {
      const node = new TreeNode(peer, tree);
      if (node.isCloud) tree.cloudNodes.add(node);
      if (peer.role !== "source" && !isSeeder) this.#forest.orphan(node);
    }
    return peer;
  }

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
    const throughStore = parent?.peer === this.#source && stripe >= this.#directStripes;
    return [{ stripes, stripe, parent: throughStore ? undefined : parent?.peer.id, urgent: throughStore }];
  }

  /** The trees take turns, so that they share the remainders. */
  #feedBySubStripes(): void {
    let { trees } = this.#forest;
    for (let moves = 0; moves < MAX_MOVES_PER_TREE && trees.length > 0; moves++) {
      trees = trees.filter((tree) => subStripeLeaf(this.#forest, tree));
      this.#placeOrphans();
    }
  }

  #retryUnparented(): void {
    for (const tree of this.#forest.trees) this.#retryUnparentedIn(tree);
  }

  /** Tries the strongest first, since each one placed makes room for more, and stops when there is none for their kind. */
  #retryUnparentedIn(tree: Tree): void {
    const potential = ({ quota, peer }: TreeNode): number => quota + Math.max(0, peer.free);
    const full = new Set<Nat>();
    for (const node of [...tree.unparented].sort((a, b) => potential(b) - potential(a))) {
      const { nat, avoided } = node.peer;
      if (full.has(nat) || !tree.unparented.delete(node)) continue;
      this.#forest.orphan(node);
      this.#placeOrphans();
      if (!node.parent && (potential(node) === 0 || nat === "symmetric") && avoided.size === 0) full.add(nat);
    }
  }

  #expireAvoidance(nowMs: number): void {
    for (const peer of this.#avoiding) {
      for (const [parent, untilMs] of peer.avoided) if (untilMs <= nowMs) peer.avoided.delete(parent);
      if (peer.avoided.size === 0) this.#avoiding.delete(peer);
    }
  }

  #placeOrphans(): void {
    placeOrphans(this.#forest, this.#cloud);
  }
}
