import type { Push } from "../../../../proto/generated/halocast/v1/report.ts";
import type { Member } from "../state/member-table.ts";

/**
 * Chooses the edges that push the stream to set-top boxes. Two copies on one network would garble the picture, so only
 * the longest-standing edge of each zone sends, or of each node or LAN that has no zone.
 */
export class Senders {
  readonly #bySite = new Map<string, Set<Member>>();
  readonly #places = new Map<Member, { site: string; zone: string }>();

  /** Returns the edge that has become a sender in this one's place, if any has. */
  put(member: Member, zone: string): Member | undefined {
    const site = zone ? `zone ${zone}` : `node ${member.position.lan || member.node || member.contact.id}`;
    if (this.#places.get(member)?.site === site) return undefined;
    const successor = this.remove(member);
    this.#places.set(member, { site, zone });
    this.#bySite.set(site, (this.#bySite.get(site) ?? new Set<Member>()).add(member));
    return successor;
  }

  /** Likewise. */
  remove(member: Member): Member | undefined {
    const site = this.#places.get(member)?.site ?? "";
    const wasSender = this.#senderAt(site) === member;
    this.#places.delete(member);
    this.#bySite.get(site)?.delete(member);
    if (this.#bySite.get(site)?.size === 0) this.#bySite.delete(site);
    return wasSender ? this.#senderAt(site) : undefined;
  }

  urlsFor(member: Member, pushes: readonly Push[]): string[] {
    const place = this.#places.get(member);
    if (!place) return [];
    const isSender = this.#senderAt(place.site) === member;
    return pushes
      .filter(({ zone, fromEveryEdge }) => (zone === "" || zone === place.zone) && (isSender || fromEveryEdge))
      .map(({ url }) => url);
  }

  #senderAt(site: string): Member | undefined {
    const [first] = this.#bySite.get(site) ?? [];
    return first;
  }
}
