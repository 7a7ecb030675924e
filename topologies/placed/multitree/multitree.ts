import type { Shape } from "../../../proto/generated/halocast/v1/report.ts";
import type { Nat } from "../../../common/model/reachability.ts";
import { isRented } from "../../../common/model/role.ts";
import { PARTS_A_SLOT, partsIn, slotsIn, sourceSlots } from "../../../common/model/slots.ts";
import type { HopLimits, Participant, Route, Topology } from "../../contract/topology.ts";
import { agendaFor } from "./improvement-order.ts";
import { Cloud } from "./cloud.ts";
import { Forest } from "./forest.ts";
import { settle } from "./placement.ts";
import { evenSupply, evenSupplyAtHome, packSlots } from "./quotas.ts";
import { unreachableSlots } from "./reach.ts";
import { hopsOf, patchLeaf } from "./remainders.ts";
import { TreePeer, TreeNode } from "./tree-node.ts";
import type { Tree } from "./tree.ts";

/** Bounds the time that one call of `improve` takes, and the number of peers that switch parents at once. */
const MOVES_A_TREE = 64;

/** Raymond Sweha's AngelCast: one tree a stripe, with cloud pods as the parents of last resort. */
export class MultiTree implements Topology {
  /** A child mostly leaves a tree's parent to free a slot or to save time, and neither should wait. */
  readonly handsOver = false;
  readonly #forest: Forest;
  readonly #cloud: Cloud;
  readonly #members = new Map<string, TreePeer>();
  readonly #shunning = new Set<TreePeer>();
  #source: TreePeer | undefined;
  /** The stripes that the source has the upload to send to the overlay as well as to the store. */
  #directStripes = 0;
  #stillRounds = 0;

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

  /** With `anchorHops`, an edge is an anchor at that distance from the cloud. It must be under the hop limit. */
  put(participant: Participant, anchorHops?: number): void {
    const { stripes } = this;
    const streams = participant.streams * participant.offeredShare;
    let slots = slotsIn(streams, stripes);
    // A helper that cannot send more than it takes would only be in the way.
    if (participant.role === "helper" && slots <= stripes) return this.#idle(participant);
    const isAnchor = anchorHops !== undefined;
    if (this.#members.get(participant.id)?.isAnchor === !isAnchor) this.remove(participant.id);
    const known = this.#members.get(participant.id);
    const member = known ?? this.#add(participant, isAnchor);
    if (member.role === "source") {
      this.#setDirectStripes(member, slots - stripes);
      slots = sourceSlots(slots, stripes);
    }
    if (slots !== member.slots) packSlots(this.#forest, member, slots);
    if (member.role === "edge") this.#forest.setParts(member, partsIn(streams, stripes));
    if (isAnchor) this.#forest.anchor(member, anchorHops);
    this.#settle();
    // A new pod goes to work at once, so that no report shows both it and the shortfall that it cures.
    if (!known && member.role !== "edge") this.#retryUnparented();
  }

  remove(id: string): void {
    const member = this.#members.get(id);
    if (!member) return;
    for (const seat of [...member.seats.values()]) this.#forest.vacate(seat);
    this.#forest.setParts(member, 0);
    this.#members.delete(id);
    this.#forest.nats[member.nat]--;
    this.#forest.zones.count(member, -1);
    this.#shunning.delete(member);
    this.#cloud.angels.delete(member);
    this.#forest.anchors.delete(member);
    this.#forest.changed.delete(member);
    this.#settle();
  }

  avoidLink(child: string, parent: string, untilMs: number): void {
    const member = this.#members.get(child);
    const isParent = (other: TreeNode | undefined): boolean => other?.member.id === parent;
    const seats = [...(member?.seats.values() ?? [])].filter((seat) => (seat.donors ?? [seat.parent]).some(isParent));
    if (!member || seats.length === 0) return;
    member.avoided.set(parent, untilMs);
    this.#shunning.add(member);
    for (const seat of seats) this.#forest.orphan(seat);
    this.#settle();
  }

  clearAvoidance(parent: string): void {
    for (const member of this.#shunning) member.avoided.delete(parent);
  }

  rate(id: string, delayMs: number): void {
    const member = this.#members.get(id);
    if (member) member.delayMs = delayMs;
  }

  limitHops({ inTrees: maxHops }: HopLimits): void {
    this.#forest.maxHops = maxHops;
    for (const { byStrength, patched } of this.#forest.trees) {
      const tooDeep = byStrength.keysAt(maxHops + 1).flatMap((strength) => [...byStrength.at(maxHops + 1, strength)]);
      for (const seat of [...patched]) if (hopsOf(seat) > maxHops) tooDeep.push(seat);
      for (const seat of tooDeep) this.#forest.orphan(seat);
    }
    this.#settle();
  }

  improve(nowMs: number): void {
    this.#stillRounds++;
    this.#forgive(nowMs);
    for (let moves = 0; moves < MOVES_A_TREE && evenSupply(this.#forest); moves++);
    // Room that has come free goes straight to those who need it, before a chain of moves can pass it along.
    this.#retryUnparented();
    for (const tree of this.#forest.trees) {
      if (this.#forest.zones.matter) evenSupplyAtHome(this.#forest, tree);
      for (let moves = 0; moves < MOVES_A_TREE; moves++) {
        if (!agendaFor(this.#forest, this.#stillRounds).some((improvement) => improvement(this.#forest, tree))) break;
        this.#settle();
      }
    }
    this.#patch();
  }

  takeChanges(): Map<string, Route[]> {
    const changes = new Map<string, Route[]>();
    if (this.#forest.changed.size > 0) this.#stillRounds = 0;
    for (const member of this.#forest.changed) {
      changes.set(
        member.id,
        [...member.seats.values()].flatMap((seat) => this.#routes(seat)),
      );
    }
    this.#forest.changed.clear();
    return changes;
  }

  shape(): Shape {
    const { trees } = this.#forest;
    const counts = new Map<number, number>();
    for (const tree of trees) for (const { quota } of tree.homes) counts.set(quota, (counts.get(quota) ?? 0) + 1);
    const unparented = trees.flatMap((tree) => [...tree.unparented]);
    // An edge that cannot reach the pods there are would not be helped by more.
    const isRentedPod = (id: string): boolean => isRented(this.#members.get(id)?.role);
    const patchedHops = trees.flatMap((tree) => [...tree.patched].map(hopsOf));
    const depth = Math.max(...trees.map((tree) => tree.byStrength.deepest), ...new Set(patchedHops));
    const seatsAt = (hops: number): number =>
      trees.reduce((sum, tree) => sum + tree.byStrength.countAt(hops), 0) +
      patchedHops.filter((patched) => patched === hops).length;
    return {
      stripes: trees.length,
      fanOuts: [...counts].map(([children, count]) => ({ children, count })),
      unparented: unparented.filter(({ member }) => ![...member.avoided.keys()].some(isRentedPod)).length,
      depth,
      levels: Array.from({ length: depth }, (_, index) => seatsAt(index + 1)),
      patched: patchedHops.length,
      cube: undefined,
      unreachable: unreachableSlots(this.#forest, this.#members.values()),
    };
  }

  #add(participant: Participant, isAnchor: boolean): TreePeer {
    const member = new TreePeer(participant, isAnchor);
    this.#members.set(member.id, member);
    this.#forest.nats[member.nat]++;
    this.#forest.zones.count(member, 1);
    if (member.role === "source") this.#source = member;
    else if (!isAnchor) this.#forest.changed.add(member);
    if (member.role === "angel") {
      this.#cloud.angels.add(member);
      return member;
    }
    for (const tree of this.#forest.trees) {
      const seat = new TreeNode(member, tree);
      if (seat.isCloud) tree.cloudSeats.add(seat);
      if (member.role !== "source" && !isAnchor) this.#forest.orphan(seat);
    }
    return member;
  }

  #idle(participant: Participant): void {
    this.remove(participant.id);
    this.#forest.changed.add(new TreePeer(participant));
  }

  #setDirectStripes(source: TreePeer, directStripes: number): void {
    this.#directStripes = directStripes;
    for (const seat of source.seats.values()) for (const child of seat.children) this.#forest.changed.add(child.member);
  }

  #routes({ parent, donors, tree: { stripe } }: TreeNode): Route[] {
    const { stripes } = this;
    if (donors) {
      const part = { stripes: stripes * PARTS_A_SLOT, urgent: false };
      return donors.map(({ member }, index) => ({ ...part, stripe: stripe + index * stripes, parent: member.id }));
    }
    const throughStore = parent?.member === this.#source && stripe >= this.#directStripes;
    return [{ stripes, stripe, parent: throughStore ? undefined : parent?.member.id, urgent: throughStore }];
  }

  /** The trees take turns, so that they share the remainders. */
  #patch(): void {
    let { trees } = this.#forest;
    for (let moves = 0; moves < MOVES_A_TREE && trees.length > 0; moves++) {
      trees = trees.filter((tree) => patchLeaf(this.#forest, tree));
      this.#settle();
    }
  }

  #retryUnparented(): void {
    for (const tree of this.#forest.trees) this.#retryUnparentedIn(tree);
  }

  /** Tries the strongest first, since each one placed makes room for more, and stops when there is none for their kind. */
  #retryUnparentedIn(tree: Tree): void {
    const potential = ({ quota, member }: TreeNode): number => quota + Math.max(0, member.free);
    const full = new Set<Nat>();
    for (const seat of [...tree.unparented].sort((a, b) => potential(b) - potential(a))) {
      const { nat, avoided } = seat.member;
      if (full.has(nat) || !tree.unparented.delete(seat)) continue;
      this.#forest.orphan(seat);
      this.#settle();
      if (!seat.parent && (potential(seat) === 0 || nat === "symmetric") && avoided.size === 0) full.add(nat);
    }
  }

  #forgive(nowMs: number): void {
    for (const member of this.#shunning) {
      for (const [parent, untilMs] of member.avoided) if (untilMs <= nowMs) member.avoided.delete(parent);
      if (member.avoided.size === 0) this.#shunning.delete(member);
    }
  }

  #settle(): void {
    settle(this.#forest, this.#cloud);
  }
}
