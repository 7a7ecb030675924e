import type { Push } from "../../../../proto/generated/halocast/v1/report.ts";
import type { Entry } from "../membership/member-table.ts";

/**
 * Chooses the edges that push the stream to set-top boxes. Two copies on one network would garble the picture, so only
 * the longest-standing edge of each zone sends, or of each node or LAN that has no zone.
 */
export class Senders {
  readonly #bySite = new Map<string, Set<Entry>>();
  readonly #places = new Map<Entry, { site: string; zone: string }>();

  /** Returns the edge that has become a sender in this one's place, if any has. */
  put(entry: Entry, zone: string): Entry | undefined {
    const site = zone ? `zone ${zone}` : `node ${entry.position.lan || entry.node || entry.contact.id}`;
    if (this.#places.get(entry)?.site === site) return undefined;
    const successor = this.remove(entry);
    this.#places.set(entry, { site, zone });
    this.#bySite.set(site, (this.#bySite.get(site) ?? new Set<Entry>()).add(entry));
    return successor;
  }

  /** Likewise. */
  remove(entry: Entry): Entry | undefined {
    const site = this.#places.get(entry)?.site ?? "";
    const wasSender = this.#senderAt(site) === entry;
    this.#places.delete(entry);
    this.#bySite.get(site)?.delete(entry);
    if (this.#bySite.get(site)?.size === 0) this.#bySite.delete(site);
    return wasSender ? this.#senderAt(site) : undefined;
  }

  urlsFor(entry: Entry, pushes: readonly Push[]): string[] {
    const place = this.#places.get(entry);
    if (!place) return [];
    const isSender = this.#senderAt(place.site) === entry;
    return pushes
      .filter(({ zone, fromEveryEdge }) => (zone === "" || zone === place.zone) && (isSender || fromEveryEdge))
      .map(({ url }) => url);
  }

  #senderAt(site: string): Entry | undefined {
    const [first] = this.#bySite.get(site) ?? [];
    return first;
  }
}
