import { Contact_Approach, type Contact, type PeerAttributes } from "../../proto/generated/halocast/v1/contact.ts";
import { approachOf, canLink, isRoutedLink, NATS, type Position } from "./reachability.ts";

/** An edge's description, signed by the source. Edges that choose their own parents know one another by these. */
export interface PeerRecord extends Contact {
  readonly attributes: PeerAttributes & Position;
}

export function isPeerRecord(contact: Contact | undefined): contact is PeerRecord {
  return contact?.attributes !== undefined && (NATS as readonly string[]).includes(contact.attributes.nat);
}

/** Whether these are two different edges that can open a link to each other. */
export function canLinkTo(a: PeerRecord, b: PeerRecord): boolean {
  return a.id !== b.id && canLink(a.attributes, b.attributes);
}

/** Whether two edges share a zone, or else a LAN, so that traffic between them is cheap. */
export function isNear(a: PeerRecord, b: PeerRecord): boolean {
  return a.zone ? a.zone === b.zone : a.attributes.lan !== "" && a.attributes.lan === b.attributes.lan;
}

/** Whether the edge has a zone or a LAN in which to keep its traffic. */
export function hasLocality({ zone, attributes }: PeerRecord): boolean {
  return !!zone || attributes.lan !== "";
}

/** The contact by which one edge opens a link to another. Do not pass it on: its signature may no longer match. */
export function contactFor(from: PeerRecord, to: PeerRecord): Contact {
  const approach = approachOf(from.attributes, to.attributes);
  if (isRoutedLink(from.attributes, to.attributes))
    return { ...to, approach, address: to.attributes.networkAddress ?? "", isRouted: true };
  const address = (from.attributes.lan === to.attributes.lan && to.attributes.lanAddress) || to.address;
  return approach === Contact_Approach.DIRECT && address === to.address ? to : { ...to, approach, address };
}

/** Keeps one record of each peer: the last, in the position of the first. */
export function uniqueById(records: readonly PeerRecord[]): PeerRecord[] {
  return [...new Map(records.map((record) => [record.id, record])).values()];
}
