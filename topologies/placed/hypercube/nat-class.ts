import { reachOf, type Position } from "../../../common/model/reachability.ts";

/** Another class takes over when it has this many times as many edges. A change lays the cube out afresh. */
const MAJORITY = 1.5;

/**
 * Decides which kinds of NAT may occupy a vertex, since any two vertices may have to be linked. Public edges can be
 * linked to all. The cluster's edges can be linked to one another, and so can those behind cone NATs, and those of one
 * routed network. A cube therefore takes the public edges and the largest of those classes.
 */
export class NatClass {
  readonly #counts = new Map<string, number>();
  #class = "cluster";

  admits(position: Position): boolean {
    return position.nat === "public" || reachOf(position) === this.#class;
  }

  count(position: Position, more: number): void {
    const name = reachOf(position);
    const count = (this.#counts.get(name) ?? 0) + more;
    if (formsClass(position) && count > 0) this.#counts.set(name, count);
    else this.#counts.delete(name);
  }

  /** Takes the class of an adopted cube: the one with the most vertices, or else with the fewest able edges left outside. */
  adopt(inside: readonly Position[], outside: readonly Position[]): void {
    const countIn = (positions: readonly Position[], name: string): number =>
      positions.filter((position) => reachOf(position) === name).length;
    const classes = [...new Set(["cluster", "cone", ...this.#counts.keys()])];
    const ranked = classes.map((name) => ({ name, vertices: countIn(inside, name), leftOut: countIn(outside, name) }));
    this.#class = ranked.sort((a, b) => b.vertices - a.vertices || a.leftOut - b.leftOut)[0]?.name ?? "cluster";
  }

  /** Switches to the largest class if that is much larger, and returns whether it did. */
  review(): boolean {
    const [name, count] = [...this.#counts].reduce((a, b) => (b[1] > a[1] ? b : a), ["", 0]);
    const isOutnumbered = count > MAJORITY * (this.#counts.get(this.#class) ?? 0);
    if (isOutnumbered) this.#class = name;
    return isOutnumbered;
  }
}

function formsClass({ nat, isConfined }: Position): boolean {
  return nat !== "public" && nat !== "symmetric" && !isConfined;
}
