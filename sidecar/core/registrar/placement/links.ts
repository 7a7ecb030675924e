import type { Feed, Grant, Grants } from "../../../../proto/generated/halocast/v1/session.ts";
import type { AddressBook } from "../discovery/address-book.ts";
import type { Member } from "../state/member-table.ts";
import type { Tell } from "./placement.ts";

/** Grants in one message, which has to stay under the limit on its size. */
const BATCH = 100;

type PeerConfig = Pick<Feed, "stripes" | "stripe" | "urgent" | "turn">;

/** A parent, and what a child may have from it. */
export interface Link extends PeerConfig {
  readonly parent: Member;
}

export const FETCH_ONLY: PeerConfig = { stripes: 0, stripe: 0, urgent: false, turn: 0 };

/** What one child has from one parent. */
export interface Bond {
  readonly sinceMs: number;
  feeds: number;
}

/** Who feeds whom, seen from the parents; and the grants that tell each parent whom it may serve. */
export class Links {
  readonly #addressBook: AddressBook;
  readonly #tell: Tell;
  readonly #byChild = new Map<Member, readonly Link[]>();
  readonly #byParent = new Map<Member, Map<Member, Bond>>();
  /** In the order in which they are to be sent. */
  readonly #untold = new Map<Member, Grants[]>();

  constructor(addressBook: AddressBook, tell: Tell) {
    this.#addressBook = addressBook;
    this.#tell = tell;
  }

  childrenOf(parent: Member): ReadonlyMap<Member, Bond> {
    return this.#byParent.get(parent) ?? new Map<Member, Bond>();
  }

  /** With `isMoved`, the parents that it keeps are told again how to reach it. */
  set(child: Member, links: readonly Link[], isMoved: boolean, nowMs: number): void {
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

  remove(member: Member): void {
    this.set(member, [], false, 0);
    for (const entries of [this.#byChild, this.#byParent, this.#untold]) entries.delete(member);
  }

  flush(): void {
    for (const [parent, batches] of this.#untold)
      for (const value of batches) this.#tell(parent, { $case: "grants", value });
    this.#untold.clear();
  }

  #bind(child: Member, { parent, stripes }: Link, nowMs: number): void {
    if (stripes === 0) return;
    const children = this.#byParent.get(parent) ?? new Map<Member, Bond>();
    const bond = children.get(child) ?? { sinceMs: nowMs, feeds: 0 };
    bond.feeds++;
    this.#byParent.set(parent, children.set(child, bond));
  }

  #unbind(child: Member, { parent, stripes }: Link): void {
    const children = this.#byParent.get(parent);
    const bond = children?.get(child);
    if (stripes > 0 && bond && --bond.feeds === 0) children?.delete(child);
  }

  /** A parent takes a message's withdrawals first, so one that follows a gift goes in the next message. */
  #note(change: keyof Grants, child: Member, { parent, stripes, stripe, urgent, turn }: Link): void {
    const batches = this.#untold.get(parent) ?? [];
    this.#untold.set(parent, batches);
    let batch = batches.at(-1);
    const isOutOfOrder = change === "withdrawn" && batch?.given.some((grant) => grant.child?.id === child.contact.id);
    if (!batch || isOutOfOrder || batch.given.length + batch.withdrawn.length >= BATCH)
      batches.push((batch = { given: [], withdrawn: [] }));
    const grant: Grant = { child: this.#addressBook.childFor(parent, child), stripes, stripe, urgent, turn };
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
