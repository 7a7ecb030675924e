import { Contact_Approach, type Contact, type Traits } from "../../proto/generated/halocast/v1/contact.ts";
import { approachOf, canLink, NATS, type Position } from "./reachability.ts";

/** What the source vouches for of an edge. */
export interface Card extends Contact {
  readonly traits: Traits & Position;
}

export function isCard(contact: Contact | undefined): contact is Card {
  return contact?.traits !== undefined && (NATS as readonly string[]).includes(contact.traits.nat);
}

export function canMeet(a: Card, b: Card): boolean {
  return a.id !== b.id && canLink(a.traits, b.traits);
}

/** Whether traffic between the two is cheap. */
export function isNear(a: Card, b: Card): boolean {
  return a.zone ? a.zone === b.zone : a.traits.lan !== "" && a.traits.lan === b.traits.lan;
}

/** Whether it has a zone or a LAN to keep its traffic in. */
export function hasLocality({ zone, traits }: Card): boolean {
  return !!zone || traits.lan !== "";
}

/** How one edge opens a link to another. The voucher is not for this form. */
export function wayTo(from: Card, to: Card): Contact {
  const approach = approachOf(from.traits, to.traits);
  const address = (from.traits.lan === to.traits.lan && to.traits.lanAddress) || to.address;
  return approach === Contact_Approach.DIRECT && address === to.address ? to : { ...to, approach, address };
}
