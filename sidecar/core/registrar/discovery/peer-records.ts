import type { Contact } from "../../../../proto/generated/halocast/v1/contact.ts";
import { isOutside } from "../../../../common/model/credential.ts";
import type { PeerRecord } from "../../../../common/model/peer-record.ts";
import type { AddressBook } from "./address-book.ts";
import type { SignRecord } from "./outside-edges.ts";
import type { Tuning } from "../tuning/tuning.ts";
import type { Member } from "../state/member-table.ts";
import { siteOf } from "../state/sites.ts";

/** Issues the cards by which edges that organise themselves know one another. */
export class PeerRecords {
  readonly #addressBook: AddressBook;
  readonly #tuning: Tuning;
  readonly #signRecord: SignRecord;
  readonly #issued = new WeakMap<Member, { record: PeerRecord; gist: string }>();

  constructor(addressBook: AddressBook, tuning: Tuning, signRecord: SignRecord) {
    this.#addressBook = addressBook;
    this.#tuning = tuning;
    this.#signRecord = signRecord;
  }

  /** With the relay through which `reader` can signal the edge, if it must. The voucher does not cover that. */
  for(reader: Member, edge: Member): PeerRecord {
    const relays = this.#addressBook.parentFor(reader, edge).relays.slice(0, 1);
    return relays.length > 0 ? { ...this.of(edge), relays } : this.of(edge);
  }

  /** It is signed anew only when it has changed. */
  of(edge: Member): PeerRecord {
    const { zone, uploadBps: publishedBps } = siteOf(edge, this.#tuning.settings);
    const uploadBps = edge.isDemoted ? 0 : (edge.profile.under(publishedBps) ?? publishedBps);
    const { nat, lan } = edge.position;
    const gist = `${zone} ${uploadBps} ${nat} ${lan}`;
    const issued = this.#issued.get(edge);
    if (issued?.gist === gist) return issued.record;
    const contact: Contact = isOutside(edge.credential) ? this.#addressBook.recordOf(edge) : edge.contact;
    const lanAddress = contact.address === edge.contact.address ? "" : edge.contact.address;
    const record = { ...contact, zone, attributes: { nat, lan, lanAddress, uploadBps, serial: edge.session } };
    record.signature = this.#signRecord(record);
    this.#issued.set(edge, { record, gist });
    return record;
  }
}
