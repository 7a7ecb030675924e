import type { Contact } from "../../../../proto/generated/halocast/v1/contact.ts";
import { isOutside } from "../../../../common/model/credential.ts";
import type { Card } from "../../../../common/model/peer-record.ts";
import type { Directory } from "./address-book.ts";
import type { Vouch } from "./outside-edges.ts";
import type { Plan } from "../tuning/tuning.ts";
import type { Entry } from "../membership/member-table.ts";
import { siteOf } from "../membership/sites.ts";

/** Issues the cards by which edges that organise themselves know one another. */
export class Cards {
  readonly #directory: Directory;
  readonly #plan: Plan;
  readonly #vouch: Vouch;
  readonly #issued = new WeakMap<Entry, { card: Card; gist: string }>();

  constructor(directory: Directory, plan: Plan, vouch: Vouch) {
    this.#directory = directory;
    this.#plan = plan;
    this.#vouch = vouch;
  }

  /** With the relay through which `reader` can signal the edge, if it must. The voucher does not cover that. */
  for(reader: Entry, edge: Entry): Card {
    const relays = this.#directory.parentFor(reader, edge).relays.slice(0, 1);
    return relays.length > 0 ? { ...this.of(edge), relays } : this.of(edge);
  }

  /** It is signed anew only when it has changed. */
  of(edge: Entry): Card {
    const { zone, uploadBps: publishedBps } = siteOf(edge, this.#plan.settings);
    const uploadBps = edge.isExpelled ? 0 : (edge.profile.under(publishedBps) ?? publishedBps);
    const { nat, lan } = edge.position;
    const gist = `${zone} ${uploadBps} ${nat} ${lan}`;
    const issued = this.#issued.get(edge);
    if (issued?.gist === gist) return issued.card;
    const contact: Contact = isOutside(edge.credential) ? this.#directory.cardOf(edge) : edge.contact;
    const lanAddress = contact.address === edge.contact.address ? "" : edge.contact.address;
    const card = { ...contact, zone, traits: { nat, lan, lanAddress, uploadBps, serial: edge.session } };
    card.voucher = this.#vouch(card);
    this.#issued.set(edge, { card, gist });
    return card;
  }
}
