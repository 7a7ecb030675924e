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
  readonly donors = new OrderedSet<TreePeer>();
  /** The anchors that have a slot or more. */
  readonly anchors = new Set<TreePeer>();
  /** The count of members behind each kind of NAT. */
  readonly nats = eachNat(() => 0);
  readonly zones: Zones;
  maxHops = Infinity;

  constructor(stripes: number) {
    this.trees = Array.from({ length: stripes }, (_, stripe) => new Tree(stripe, () => this.keepsToZones));
    this.zones = new Zones(stripes);
  }

  /** Whether some edges cannot be linked, so that a free slot is not a place for everyone. */
  get isDivided(): boolean {
    const { symmetric, cone, cluster } = this.nats;
    return symmetric > 0 || (cone > 0 && cluster > 0);
  }

  /** Zones count for less than the cloud's bytes: not at all while the hop limit keeps free slots from those that it feeds. */
  get keepsToZones(): boolean {
    return this.zones.matter && !this.trees.some((tree) => tree.wastesSlotsAt(this.maxHops));
  }

  /** Links a seat that has no parent. Its descendants beyond the hop limit become orphans. */
  link(parent: TreeNode, child: TreeNode): void {
    if (parent.member.free <= 0) this.recallLoan(parent.member);
    child.parent = parent;
    parent.children.add(child);
    addWeight(parent, child.weight);
    this.zones.linked(parent, child);
    child.tree.unparented.delete(child);
    this.orphans.delete(child);
    this.#use(parent, 1);
    this.changed.add(child.member);
    if (!child.isCloud) this.#setDepth(child, parent.depth + 1);
  }

  /** Says how far from the cloud an anchor is. */
  anchor(member: TreePeer, depth: number): void {
    if (member.slots > 0) this.anchors.add(member);
    else this.anchors.delete(member);
    for (const seat of member.seats.values()) if (seat.depth !== depth) this.#setDepth(seat, depth);
  }

  /** Cuts a seat off with its subtree. The caller gives it a new parent, or makes it an orphan. */
  unlink(child: TreeNode): void {
    const { parent } = child;
    if (!parent) return this.#unpatch(child);
    child.parent = undefined;
    parent.children.delete(child);
    addWeight(parent, -child.weight);
    this.zones.unlinked(parent, child);
    this.#use(parent, -1);
    this.changed.add(child.member);
    if (child.isCloud) return;
    for (const seat of child.subtree()) {
      seat.depth = Infinity;
      seat.tree.refile(seat);
    }
  }

  orphan(seat: TreeNode): void {
    this.unlink(seat);
    this.orphans.add(seat);
  }

  move(child: TreeNode, parent: TreeNode): void {
    this.unlink(child);
    this.link(parent, child);
  }

  /** Puts a seat in another's place, and makes that one an orphan. */
  displace(other: TreeNode, seat: TreeNode): void {
    const { parent } = other;
    if (!parent) return;
    this.unlink(seat);
    this.orphan(other);
    this.link(parent, seat);
  }

  /** Feeds a leaf from remainders: one donor for each part of the stripe. */
  patch(seat: TreeNode, donors: readonly TreeNode[]): void {
    this.unlink(seat);
    seat.donors = donors;
    seat.tree.unparented.delete(seat);
    seat.tree.patched.add(seat);
    this.changed.add(seat.member);
    for (const { member } of donors) this.#setDonations(member, [...member.donations, seat]);
  }

  setParts(member: TreePeer, parts: number): void {
    member.parts = parts;
    for (const donee of member.donations) if (member.freeParts < 0) this.orphan(donee);
    this.#setDonations(member, member.donations);
  }

  /** Leaves an edge to the store. Its children look for another parent. */
  giveUpOn(seat: TreeNode): void {
    this.#orphanDependants(seat);
    seat.tree.unparented.add(seat);
  }

  vacate(seat: TreeNode): void {
    this.unlink(seat);
    this.#orphanDependants(seat);
    if (seat.member.isAnchor) seat.depth = Infinity;
    this.setQuota(seat, 0);
    seat.member.seats.delete(seat.tree.stripe);
    seat.tree.cloudSeats.delete(seat);
    seat.tree.unparented.delete(seat);
    this.orphans.delete(seat);
  }

  setQuota(seat: TreeNode, quota: number): void {
    const { tree } = seat;
    if (!seat.isCloud) {
      tree.supply += quota - seat.quota;
      const { supply } = this.zones.of(seat.member);
      supply[tree.stripe] = (supply[tree.stripe] ?? 0) + quota - seat.quota;
      addWeight(seat, quota - seat.quota);
      if (quota > 0) tree.homes.add(seat);
      else tree.homes.delete(seat);
    }
    seat.quota = quota;
    tree.refile(seat);
  }

  /** Frees one slot. */
  recallLoan(member: TreePeer): void {
    const child = member.borrower();
    if (!child) throw new Error(`${member.id} has neither a free slot nor a loan to recall`);
    this.orphan(child);
  }

  refile(member: TreePeer): void {
    for (const seat of member.seats.values()) seat.tree.refile(seat);
  }

  #use(parent: TreeNode, slots: number): void {
    const { member } = parent;
    const couldLend = member.free > 0;
    member.used += slots;
    if (couldLend === member.free > 0) parent.tree.refile(parent);
    else this.refile(member);
  }

  #setDepth(seat: TreeNode, depth: number): void {
    seat.depth = depth;
    seat.tree.refile(seat);
    if (depth >= this.maxHops) return this.#orphanDependants(seat);
    for (const child of seat.children) this.#setDepth(child, depth + 1);
  }

  #orphanDependants(seat: TreeNode): void {
    for (const dependant of [...seat.children, ...seat.donees]) this.orphan(dependant);
  }

  #unpatch(seat: TreeNode): void {
    if (!seat.donors) return;
    for (const { member } of seat.donors) {
      const others = member.donations.filter((donee) => donee !== seat);
      this.#setDonations(member, others);
    }
    seat.donors = undefined;
    seat.tree.patched.delete(seat);
    this.changed.add(seat.member);
  }

  #setDonations(member: TreePeer, donations: readonly TreeNode[]): void {
    member.donations = donations;
    if (member.freeParts > 0) this.donors.add(member);
    else this.donors.delete(member);
  }
}

function addWeight(from: TreeNode, weight: number): void {
  for (let seat: TreeNode | undefined = from; seat && !seat.isCloud; seat = seat.parent) seat.weight += weight;
}
