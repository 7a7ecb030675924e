import { pick } from "../../common/base/random.ts";

// Payberah's measures of a GossipSwarm (section 5.5), taken from outside the peers.

const mean = (values) => values.reduce((sum, value) => sum + value, 0) / values.length;

/** The errors of the peers' estimates, in percentage points (equations 5.22 to 5.24). A missing estimate is 0. */
export function ratioErrors({ peers }) {
  const all = [...peers.values()];
  const truth = mean(all.map(({ isPublic }) => Number(isPublic)));
  const errors = all.map(({ croupier }) => 100 * Math.abs((croupier.ratio ?? 0) - truth));
  return { mean: mean(errors), worst: Math.max(...errors) };
}

/** A peer's links as the thesis counts them: the peers in either view. */
export const known = ({ shuffler }) => [...shuffler.public.items, ...shuffler.private.items];
/** The links that a shuffle can cross. */
export const callable = ({ shuffler }) => shuffler.public.items;

/** Draws a peer from the two views so that each is equally likely, public or private (algorithm 13). */
export function sample({ shuffler, ratio = 1 }, random) {
  const views = [shuffler.public, shuffler.private];
  const [first, second] = random() < ratio ? views : views.reverse();
  return pick(first.items, random) ?? pick(second.items, random);
}

/** The percentage of the living peers that are in the biggest cluster. A link joins its two ends, if both live. */
export function biggestCluster({ peers }, linksOf) {
  const clusters = new Map([...peers.keys()].map((id) => [id, [id]]));
  for (const [id, { croupier }] of peers) {
    for (const other of linksOf(croupier).filter((contact) => peers.has(contact.id))) {
      const [small, large] = [clusters.get(id), clusters.get(other.id)].sort((a, b) => a.length - b.length);
      if (small === large) continue;
      large.push(...small);
      for (const member of small) clusters.set(member, large);
    }
  }
  return (100 * Math.max(...[...clusters.values()].map(({ length }) => length))) / peers.size;
}

/** The private peers that have a relay, in percent; and the mean round trip to their relays, and to any public peer. */
export function relayFigures(swarm) {
  const { peers, network } = swarm;
  const privatePeers = [...peers.values()].filter(({ isPublic }) => !isPublic);
  const publicPeers = swarm.some(50, ({ isPublic }) => isPublic);
  const roundTripsMs = (from, others) => others.map(({ place }) => 2 * network.delayMs(from.place, place));
  const relaysOf = ({ bidder }) => bidder.relays.map(({ id }) => peers.get(id));
  return {
    attached: 100 * mean(privatePeers.map((peer) => Number(relaysOf(peer).length > 0))),
    auctionMs: mean(privatePeers.flatMap((peer) => roundTripsMs(peer, relaysOf(peer)))),
    randomMs: mean(privatePeers.flatMap((peer) => roundTripsMs(peer, publicPeers))),
  };
}
