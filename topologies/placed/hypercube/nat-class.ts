import { eachNat, type Nat } from "../../../common/model/reachability.ts";

/** A change of family lays the cube out anew, so it takes a clear majority. */
const MAJORITY = 1.5;

/**
 * Any two vertices may have to be linked. Public edges can be, to all; the cluster's edges to one another; and so can
 * those behind cone NATs. So a cube takes the public edges and the larger of those two families.
 */
export class NatClass {
  readonly #counts = eachNat(() => 0);
  #nat: "cluster" | "cone" = "cluster";

  admits(nat: Nat): boolean {
    return nat === "public" || nat === this.#nat;
  }

  count(nat: Nat, more: number): void {
    this.#counts[nat] += more;
  }

  /** Returns whether it has changed. */
  review(): boolean {
    const other = this.#nat === "cone" ? "cluster" : "cone";
    const isOutnumbered = this.#counts[other] > MAJORITY * this.#counts[this.#nat];
    if (isOutnumbered) this.#nat = other;
    return isOutnumbered;
  }
}
