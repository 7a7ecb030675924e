import type { Feed, Grant, Grants } from "../../../../proto/generated/halocast/v1/session.ts";
import type { Directory } from "../discovery/address-book.ts";
import type { Entry } from "../membership/member-table.ts";
import type { Tell } from "./placement.ts";

/** Grants in one message, which has to stay under the limit on its size. */
const BATCH = 100;

type Terms = Pick<Feed, "stripes" | "stripe" | "urgent" | "turn">;

/** A parent, and what a child may have from it. */
export interface Link extends Terms {
  readonly parent: Entry;
}

export const FETCH_ONLY: Terms = { stripes: 0, stripe: 0, urgent: false, turn: 0 };

/** What one child has from one parent. */
export interface Bond {
  readonly sinceMs: number;
  feeds: number;
}

/** Who feeds whom, seen from the parents; and the grants that tell each parent whom it may serve. */
export class Links {
  readonly #directory: Directory;
  readonly #tell: Tell;
  readonly #byChild = new Map<Entry, readonly Link[]>();
  readonly #byParent = new Map<Entry, Map<Entry, Bond>>();
  /** In the order in which they are to be sent. */
  readonly #untold = new Map<Entry, Grants[]>();

  constructor(directory: Directory, tell: Tell) {
    this.#directory = directory;
    this.#tell = tell;
  }

  childrenOf(parent: Entry): ReadonlyMap<Entry, Bond> {
    return this.#byParent.get(parent) ?? new Map<Entry, Bond>();
  }

  /** With `isMoved`, the parents that it keeps are told again how to reach it. */
  set(child: Entry, links: readonly Link[], isMoved: boolean, nowMs: number): void {
    const before = this.#byChild.get(child) ?? [];
    const lacks = (others: readonly Link[], link: Link): boolean => !others.some((other) => isSame(link, other));
    for (const link of links) {
      const isNew = lacks(before, link);
      if (isNew) this.#bind(child, link, nowMs);
      if (isNew || isMoved) this.#note("given", child, link);
    }
    for (const link of before.filter((one) => lacks(links, one))) {
      this.#unbind(child, link);
      this.#note("withdrawn", child, link);
    }
    this.#byChild.set(child, links);
  }

  remove(entry: Entry): void {
    this.set(entry, [], false, 0);
    for (const entries of [this.#byChild, this.#byParent, this.#untold]) entries.delete(entry);
  }

  flush(): void {
    for (const [parent, batches] of this.#untold)
      for (const value of batches) this.#tell(parent, { $case: "grants", value });
    this.#untold.clear();
  }

  #bind(child: Entry, { parent, stripes }: Link, nowMs: number): void {
    if (stripes === 0) return;
    const children = this.#byParent.get(parent) ?? new Map<Entry, Bond>();
    const bond = children.get(child) ?? { sinceMs: nowMs, feeds: 0 };
    bond.feeds++;
    this.#byParent.set(parent, children.set(child, bond));
  }

  #unbind(child: Entry, { parent, stripes }: Link): void {
    const children = this.#byParent.get(parent);
    const bond = children?.get(child);
    if (stripes > 0 && bond && --bond.feeds === 0) children?.delete(child);
  }

  /** A parent takes a message's withdrawals first, so one that follows a gift goes in the next message. */
  #note(change: keyof Grants, child: Entry, { parent, stripes, stripe, urgent, turn }: Link): void {
    const batches = this.#untold.get(parent) ?? [];
    this.#untold.set(parent, batches);
    let batch = batches.at(-1);
    const isOutOfOrder = change === "withdrawn" && batch?.given.some((grant) => grant.child?.id === child.contact.id);
    if (!batch || isOutOfOrder || batch.given.length + batch.withdrawn.length >= BATCH)
      batches.push((batch = { given: [], withdrawn: [] }));
    const grant: Grant = { child: this.#directory.childFor(parent, child), stripes, stripe, urgent, turn };
    batch[change].push(grant);
  }
}

function isSame(a: Link, b: Link): boolean {
  return (
    a.parent === b.parent &&
    a.stripe === b.stripe &&
    a.stripes === b.stripes &&
    a.urgent === b.urgent &&
    a.turn === b.turn
  );
}
