import { Contact_Approach, type Contact, type PeerAttributes } from "../../proto/generated/halocast/v1/contact.ts";
import { approachOf, canLink, NATS, type Position } from "./reachability.ts";

/** What the source vouches for of an edge. */
export interface PeerRecord extends Contact {
  readonly attributes: PeerAttributes & Position;
}

export function isPeerRecord(contact: Contact | undefined): contact is PeerRecord {
  return contact?.attributes !== undefined && (NATS as readonly string[]).includes(contact.attributes.nat);
}

export function canMeet(a: PeerRecord, b: PeerRecord): boolean {
  return a.id !== b.id && canLink(a.attributes, b.attributes);
}

/** Whether traffic between the two is cheap. */
export function isNear(a: PeerRecord, b: PeerRecord): boolean {
  return a.zone ? a.zone === b.zone : a.attributes.lan !== "" && a.attributes.lan === b.attributes.lan;
}

/** Whether it has a zone or a LAN to keep its traffic in. */
export function hasLocality({ zone, attributes }: PeerRecord): boolean {
  return !!zone || attributes.lan !== "";
}

/** How one edge opens a link to another. The voucher is not for this form. */
export function wayTo(from: PeerRecord, to: PeerRecord): Contact {
  const approach = approachOf(from.attributes, to.attributes);
  const address = (from.attributes.lan === to.attributes.lan && to.attributes.lanAddress) || to.address;
  return approach === Contact_Approach.DIRECT && address === to.address ? to : { ...to, approach, address };
}
