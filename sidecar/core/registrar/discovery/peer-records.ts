import type { Contact } from "../../../../proto/generated/halocast/v1/contact.ts";
import { isOutside } from "../../../../common/model/credential.ts";
import type { PeerRecord } from "../../../../common/model/peer-record.ts";
import type { Uplinks } from "../bandwidth/uplinks.ts";
import type { Member } from "../state/member-table.ts";
import { siteOf } from "../state/sites.ts";
import type { Suspensions } from "../state/suspensions.ts";
import type { Tuning } from "../tuning/tuning.ts";
import type { AddressBook } from "./address-book.ts";

export type SignRecord = (record: Contact) => Uint8Array;

interface Deps {
  readonly tuning: Tuning;
  readonly uplinks: Uplinks;
  readonly demoted: Pick<Suspensions, "has">;
  readonly addressBook: AddressBook;
  readonly signRecord: SignRecord;
}

/** Issues the signed peer records by which edges that choose their own parents know one another. */
export class PeerRecords {
  readonly #deps: Deps;
  /** A cache, so that a record is signed anew only when its changeable fields have changed. */
  readonly #signed = new WeakMap<Member, { record: PeerRecord; fields: string }>();

  constructor(deps: Deps) {
    this.#deps = deps;
  }

  /** An edge's record, with the relay through which `reader` must signal the edge. The signature omits the relay. */
  for(reader: Member, edge: Member): PeerRecord {
    const relays = this.#deps.addressBook.parentFor(reader, edge).relays.slice(0, 1);
    return relays.length > 0 ? { ...this.of(edge), relays } : this.of(edge);
  }

  of(edge: Member): PeerRecord {
    const { tuning, uplinks, demoted, addressBook, signRecord } = this.#deps;
    const { zone } = siteOf(edge, tuning.settings);
    const uploadBps = demoted.has(edge) ? 0 : uplinks.usableBps(edge);
    const { mappedPort, ...position } = edge.position;
    const fields = [zone, uploadBps, mappedPort, ...Object.values(position)].join(" ");
    const signed = this.#signed.get(edge);
    if (signed?.fields === fields) return signed.record;
    const contact = isOutside(edge.credential) ? addressBook.publicContactOf(edge) : edge.contact;
    const lanAddress = contact.address === edge.contact.address ? "" : edge.contact.address;
    const record = { ...contact, zone, attributes: { ...position, lanAddress, uploadBps, serial: edge.serial } };
    record.signature = signRecord(record);
    this.#signed.set(edge, { record, fields });
    return record;
  }
}
