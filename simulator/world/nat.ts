import { Contact_Approach } from "../../proto/generated/halocast/v1/contact.ts";
import type { Position } from "../../common/model/reachability.ts";

/** The one-way trips before the first call, as the sidecar makes them: TCP and TLS, after any mirrors and signals. */
const TRIPS = { direct: 4, reversal: 10, punch: 20 };
/** How long an edge's tests of its NAT take: a private one must wait for a knock that does not come. */
export const NAT_DISCOVERY_MS = { public: 300, private: 2500 };

/** What it takes to open a connection in the way that the registrar said; or nothing, if the NATs do not let it through. */
export function tripsToOpen(from: Position, to: Position, approach: Contact_Approach): number | undefined {
  if (approach === Contact_Approach.DIRECT)
    return from.lan === to.lan || to.nat === "public" ? TRIPS.direct : undefined;
  if (approach === Contact_Approach.REVERSAL) return from.nat === "public" ? TRIPS.reversal : undefined;
  return from.nat === "cone" && to.nat === "cone" ? TRIPS.punch : undefined;
}
