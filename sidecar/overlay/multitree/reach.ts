import { eachNat, unreachableOf } from "../nat/links.ts";
import type { Forest } from "./forest.ts";
import type { Improvement } from "./improvements.ts";
import type { Member } from "./seat.ts";
import type { Tree } from "./tree.ts";

/** Bounds on the work of one attempt. */
const EXAMINED = { waiting: 16, parents: 16 };

/** An edge behind a symmetric NAT can have only a public parent. When the cloud feeds one, others make way for it. */
export const freePublicSlot: Improvement = (forest, tree) => {
  if (tree.publicSeats.size === 0 || !isSymmetricWaiting(tree)) return false;
  for (const seat of tree.publicSeats.inTurn(EXAMINED.parents)) {
    if (seat.vacancies > 0 && seat.depth < forest.maxHops) continue;
    for (const child of seat.children) {
      if (child.member.nat === "symmetric") continue;
      const height = (child.subtree().at(-1)?.depth ?? 0) - seat.depth;
      const parent = tree.closestParent(child, forest.maxHops - height);
      if (!parent || parent.member.nat === "public") continue;
      forest.move(child, parent);
      return true;
    }
  }
  return false;
};

/** The slots that the edges who lack one could never use. */
export function unreachableSlots(forest: Forest, members: Iterable<Member>): number {
  const [supply, demand] = [eachNat(() => 0), eachNat(() => 0)];
  let isMixed = false;
  for (const { role, nat, slots, isAnchor } of members) {
    if (role !== "edge") continue;
    supply[nat] += slots;
    if (!isAnchor) demand[nat] += forest.trees.length;
    isMixed ||= nat !== "cluster";
  }
  if (!isMixed) return 0;
  for (const tree of forest.trees) for (const { member } of tree.patched) demand[member.nat]--;
  return unreachableOf(supply, demand);
}

function isSymmetricWaiting({ roots, unparented }: Tree): boolean {
  const waiting = [...unparented.inTurn(EXAMINED.waiting), ...roots.inTurn(EXAMINED.waiting)];
  return waiting.some(({ member }) => member.nat === "symmetric");
}
