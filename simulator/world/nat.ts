import { Contact_Approach } from "../../proto/generated/halocast/v1/contact.ts";
import type { Position } from "../../common/model/reachability.ts";

/** The one-way trips before a connection's first call: TCP and TLS, after any NAT bindings and signals. */
const TRIPS = { direct: 4, reversal: 10, punch: 20 };
/** How long an edge's tests of its NAT take. A private edge waits for a reachability probe that does not come. */
export const NAT_DISCOVERY_MS = { public: 300, private: 2500 };

/** The one-way trips that it takes to open a connection by this approach; or nothing, if the NATs do not let it through. */
export function tripsToOpen(from: Position, to: Position, approach: Contact_Approach): number | undefined {
  if (from.network !== undefined && from.lan !== to.lan) {
    if (from.network !== to.network) return undefined;
    if (approach === Contact_Approach.DIRECT) return to.isOpen ? TRIPS.direct : undefined;
    if (approach === Contact_Approach.REVERSAL) return from.isOpen ? TRIPS.reversal : undefined;
    return TRIPS.punch;
  }
  const isBlocked = (end: Position, other: Position): boolean => !!end.isConfined && ![end.lan, ""].includes(other.lan);
  if (isBlocked(from, to) || isBlocked(to, from)) return undefined;
  if (approach === Contact_Approach.DIRECT)
    return from.lan === to.lan || to.nat === "public" ? TRIPS.direct : undefined;
  if (approach === Contact_Approach.REVERSAL) return from.nat === "public" ? TRIPS.reversal : undefined;
  return from.nat === "cone" && to.nat === "cone" ? TRIPS.punch : undefined;
}
