import type { Subscription } from "../../../../proto/generated/halocast/v1/block.ts";
import type { Caller } from "../../../../common/model/credential.ts";

/** One subscription that a peer serves. Only `Uplink` writes its fields. */
export interface Child {
  readonly number: number;
  readonly caller: Caller;
  readonly subscription: Subscription;
  /** The newest sequence that is queued for the child, or has been sent. */
  newest: number;
  /** Whether the child's grant has been withdrawn, so that its slot may be another's. */
  isLapsing: boolean;
  /**
   * Set once the child takes no blocks from `handover` on. If it has not gone by `lapsesAtMs`, the retirement was meant
   * for another subscription.
   */
  retired: { readonly handover: number; readonly lapsesAtMs: number } | undefined;
}

const NONE: readonly Child[] = [];

/** A peer's children, indexed by stripe. Most blocks are for none of them, so the look-up must be cheap. */
export class Children {
  readonly #byNumber = new Map<number, Child>();
  /** For each count of stripes that is in use, the children on each stripe. Built when it is next needed. */
  #index: { stripes: number; byStripe: (Child[] | undefined)[] }[] | undefined;

  get size(): number {
    return this.#byNumber.size;
  }

  get(number: number): Child | undefined {
    return this.#byNumber.get(number);
  }

  [Symbol.iterator](): Iterator<Child> {
    return this.#byNumber.values();
  }

  add(child: Child): void {
    this.#byNumber.set(child.number, child);
    this.#index = undefined;
  }

  delete(number: number): void {
    if (this.#byNumber.delete(number)) this.#index = undefined;
  }

  /** Returns the children whose stripe has this block, in the order in which to serve them. */
  of(sequence: number): readonly Child[] {
    let found = NONE;
    for (const { stripes, byStripe } of (this.#index ??= this.#build())) {
      const children = byStripe[sequence % stripes];
      if (children) found = found === NONE ? children : [...found, ...children];
    }
    return found;
  }

  #build(): { stripes: number; byStripe: (Child[] | undefined)[] }[] {
    const counts = new Map<number, (Child[] | undefined)[]>();
    const inOrder = [...this.#byNumber.values()].sort((a, b) => turnOf(a) - turnOf(b));
    for (const child of inOrder) {
      const { stripes, stripe } = child.subscription;
      const byStripe = counts.get(stripes) ?? [];
      (byStripe[stripe] ??= []).push(child);
      counts.set(stripes, byStripe);
    }
    return [...counts].map(([stripes, byStripe]) => ({ stripes, byStripe }));
  }
}

function turnOf({ subscription }: Child): number {
  return subscription.turn || Number.MAX_SAFE_INTEGER;
}
