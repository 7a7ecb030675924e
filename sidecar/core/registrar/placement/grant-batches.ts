import type { Grant, Grants } from "../../../../proto/generated/halocast/v1/session.ts";
import type { AddressBook } from "../discovery/address-book.ts";
import type { Member } from "../state/member-table.ts";
import type { Outbox } from "../state/outbox.ts";

/** The grants in one message, which has to stay under the limit on its size. */
const BATCH = 100;

/** A parent, and what it may send to one child. */
export type ParentGrant = Omit<Grant, "child"> & { readonly parent: Member };

/** Collects the grants that tell each parent whom it may serve, and sends them in as few messages as it can. */
export class GrantBatches {
  readonly #outbox: Outbox;
  readonly #addressBook: AddressBook;
  readonly #unsent = new Map<Member, Grants[]>();

  constructor(outbox: Outbox, addressBook: AddressBook) {
    this.#outbox = outbox;
    this.#addressBook = addressBook;
  }

  add(change: keyof Grants, child: Member, { parent, stripes, stripe, urgent, turn }: ParentGrant): void {
    const batches = this.#unsent.get(parent) ?? [];
    this.#unsent.set(parent, batches);
    let batch = batches.at(-1);
    // A parent applies a message's withdrawals first, so a withdrawal that follows a grant needs the next message.
    const isOutOfOrder = change === "withdrawn" && batch?.given.some((grant) => grant.child?.id === child.contact.id);
    if (!batch || isOutOfOrder || batch.given.length + batch.withdrawn.length >= BATCH)
      batches.push((batch = { given: [], withdrawn: [] }));
    batch[change].push({ child: this.#addressBook.childFor(parent, child), stripes, stripe, urgent, turn });
  }

  discard(parent: Member): void {
    this.#unsent.delete(parent);
  }

  flush(): void {
    for (const [parent, batches] of this.#unsent)
      for (const value of batches) this.#outbox.tell(parent, { $case: "grants", value });
    this.#unsent.clear();
  }
}
