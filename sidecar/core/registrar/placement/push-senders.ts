import type { Push } from "../../../../proto/generated/halocast/v1/report.ts";
import { SetMap } from "../../../../common/base/set-map.ts";
import type { Member } from "../state/member-table.ts";

/**
 * Chooses the edges that push the stream to set-top boxes. Two copies on one network would garble the picture, so only
 * the oldest edge of each zone sends, or of each node or LAN that has no zone.
 */
export class PushSenders {
  readonly #byNetwork = new SetMap<string, Member>();
  readonly #places = new Map<Member, { network: string; zone: string }>();

  /** Adds or moves an edge. Returns the edge that has become a sender in this one's place, if any has. */
  put(member: Member, zone: string): Member | undefined {
    const network = zone ? `zone ${zone}` : `node ${member.position.lan || member.node || member.contact.id}`;
    if (this.#places.get(member)?.network === network) return undefined;
    const successor = this.remove(member);
    this.#places.set(member, { network, zone });
    this.#byNetwork.add(network, member);
    return successor;
  }

  /** Returns the edge that has become a sender in this one's place, if any has. */
  remove(member: Member): Member | undefined {
    const network = this.#places.get(member)?.network ?? "";
    const wasSender = this.#byNetwork.first(network) === member;
    this.#places.delete(member);
    this.#byNetwork.delete(network, member);
    return wasSender ? this.#byNetwork.first(network) : undefined;
  }

  urlsFor(member: Member, pushes: readonly Push[]): string[] {
    const place = this.#places.get(member);
    if (!place) return [];
    const isSender = this.#byNetwork.first(place.network) === member;
    return pushes
      .filter(({ zone, fromEveryEdge }) => (zone === "" || zone === place.zone) && (isSender || fromEveryEdge))
      .map(({ url }) => url);
  }
}
