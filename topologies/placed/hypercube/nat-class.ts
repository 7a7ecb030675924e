import { eachNat, type Nat } from "../../../common/model/reachability.ts";

/** The other class takes over when it has this many times as many edges. A change lays the cube out afresh. */
const MAJORITY = 1.5;

/**
 * Decides which kinds of NAT may occupy a vertex, since any two vertices may have to be linked. Public edges can be
 * linked to all. The cluster's edges can be linked to one another, and so can those behind cone NATs. A cube therefore
 * takes the public edges and the larger of those two classes.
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

  /** Takes the class of an adopted cube: the one with more vertices, or else with fewer able edges left outside. */
  adopt(inside: readonly Nat[], outside: readonly Nat[]): void {
    const leadOfCone = (nats: readonly Nat[]): number =>
      nats.reduce((lead, nat) => lead + Number(nat === "cone") - Number(nat === "cluster"), 0);
    this.#nat = (leadOfCone(inside) || -leadOfCone(outside)) > 0 ? "cone" : "cluster";
  }

  /** Switches to the other class if that is much larger, and returns whether it did. */
  review(): boolean {
    const other = this.#nat === "cone" ? "cluster" : "cone";
    const isOutnumbered = this.#counts[other] > MAJORITY * this.#counts[this.#nat];
    if (isOutnumbered) this.#nat = other;
    return isOutnumbered;
  }
}
