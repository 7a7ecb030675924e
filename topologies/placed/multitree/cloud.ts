import type { Forest } from "./forest.ts";
import { find } from "./level-index.ts";
import { TreeNode, type TreePeer } from "./tree-node.ts";
import type { Tree } from "./tree.ts";

/**
 * The top of every tree: the source, the helpers and the angels. They feed one another as CLive's hierarchy does, and
 * a hop among them counts as none.
 */
export class Cloud {
  readonly #forest: Forest;
  readonly angels = new Set<TreePeer>();

  constructor(forest: Forest) {
    this.#forest = forest;
  }

  /** Finds or makes room for an edge under a cloud pod. */
  parentFor(child: TreeNode): TreeNode | undefined {
    const seats = this.#fedSeats(child.tree).filter((seat) => child.accepts(seat));
    return (
      seats.find((seat) => seat.member.free > 0) ??
      seats.find((seat) => this.#freeBySwitchingChild(seat.member)) ??
      this.#bringAngel(child) ??
      seats.find((seat) => seat.vacancies > 0 && isWorthRecalling(seat, child))
    );
  }

  /** Gives a helper or an angel a parent as near to the source as it can, in an edge's place if need be. */
  feed(seat: TreeNode): void {
    const fed = this.#fedSeats(seat.tree);
    // There is nothing to fall back on but the cloud, so a shunned parent is better than none.
    for (const parent of [...fed.filter((other) => seat.accepts(other)), ...fed]) {
      if (parent.member.free > 0) return this.#forest.link(parent, seat);
      const child = parent.lightestChild();
      if (child && (!child.isCloud || isIdleAngel(child))) return this.#forest.displace(child, seat);
      if (parent.vacancies > 0) return this.#forest.link(parent, seat);
    }
    throw new Error(`no cloud pod can feed ${seat.member.id} on stripe ${seat.tree.stripe}`);
  }

  /** An angel stops taking a stripe that it has nobody to give to. */
  prune(tree: Tree): void {
    for (let idle = find(tree.cloudSeats, isIdleAngel); idle; idle = find(tree.cloudSeats, isIdleAngel)) {
      this.#forest.vacate(idle);
    }
  }

  /** The cloud seats that the source reaches, nearest first. */
  #fedSeats(tree: Tree): TreeNode[] {
    const [source] = tree.cloudSeats;
    const seats = source ? [source] : [];
    for (const parent of seats) for (const seat of tree.cloudSeats) if (seat.parent === parent) seats.push(seat);
    return seats;
  }

  /** Frees a slot of a full pod by passing one of its children to a pod that already has that child's stripe. */
  #freeBySwitchingChild(full: TreePeer): boolean {
    for (const seat of full.seats.values()) {
      const spare = find(seat.tree.cloudSeats, (other) => other.member.free > 0 && isFed(other));
      const child = spare && seat.lightestChild();
      if (!spare || !child || child.isCloud || !child.accepts(spare)) continue;
      this.#forest.move(child, spare);
      return true;
    }
    return false;
  }

  /**
   * Starts an angel on one more stripe. This comes after switching children, so that an angel takes the fewest stripes
   * that fill its uplink. It needs two slots: one makes up for the slot that feeds it.
   */
  #bringAngel(child: TreeNode): TreeNode | undefined {
    const { tree } = child;
    let best: TreePeer | undefined;
    for (const angel of this.angels) {
      const available = angel.free >= 2 && !angel.seats.has(tree.stripe) && child.member.accepts(angel);
      if (available && (!best || angel.free > best.free)) best = angel;
    }
    if (!best) return undefined;
    const seat = new TreeNode(best, tree);
    tree.cloudSeats.add(seat);
    this.feed(seat);
    return seat;
  }
}

export function isIdleAngel(seat: TreeNode): boolean {
  return seat.member.role === "angel" && seat.children.size === 0;
}

function isFed(seat: TreeNode): boolean {
  return seat.parent ? isFed(seat.parent) : seat.member.role === "source";
}

/** A leaf does not take a lent slot back from an edge that feeds others, unless its tree would have no root. */
function isWorthRecalling({ member, tree }: TreeNode, child: TreeNode): boolean {
  return tree.roots.size === 0 || child.quota > 0 || !member.borrower()?.children.size;
}
