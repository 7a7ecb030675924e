// Says whom a pod asks for the index, and for files that it lacks.
import { Contact_Approach, type Contact } from "../../proto/generated/halocast/v1/contact.ts";
import type { Peer } from "../core/peer/peer.ts";

/** The most edges that are asked for one file. */
const MAX_EDGES = 8;
/** The most portals that are asked for the index or for one file. */
const MAX_PORTALS = 2;

type View = Pick<Peer, "config" | "neighbours" | "grantedChildren">;

/** The pods whose indexes this one believes: the store, the source and the portals. They are all cloud pods. */
export function authoritiesOf(own: Contact, { config, grantedChildren }: View): Contact[] {
  const portals = grantedChildren.filter(({ role }) => role === "portal").slice(0, MAX_PORTALS);
  return [...config.lastResorts.filter(({ role }) => role !== own.role), ...portals];
}

/**
 * The pods that may have a file, in the order in which to ask them. An edge or a portal asks its neighbours, those of its
 * own zone first, and then the store. The store asks the source, the portals and some of the edges that it can dial.
 */
export function holdersOf(own: Contact, peer: View): Contact[] {
  const { config } = peer;
  if (own.role === "store") {
    const edges = peer.grantedChildren.filter(
      ({ role, approach }) => role === "edge" && approach === Contact_Approach.DIRECT,
    );
    return [...authoritiesOf(own, peer), ...shuffled(edges).slice(0, MAX_EDGES)];
  }
  const isNear = ({ zone = "" }: Contact): number => Number(zone === (config.zone ?? ""));
  const distinct = new Map(peer.neighbours.map((edge) => [edge.key, edge]));
  const edges = shuffled([...distinct.values()]).sort((a, b) => isNear(b) - isNear(a));
  return [...edges.slice(0, MAX_EDGES), ...config.lastResorts.filter(({ role }) => role === "store")];
}

function shuffled(contacts: readonly Contact[]): Contact[] {
  return contacts
    .map((contact) => ({ contact, place: Math.random() }))
    .sort((a, b) => a.place - b.place)
    .map(({ contact }) => contact);
}
