import { expect, test } from "vitest";
import { RELAY_SLOTS } from "../../sidecar/nat/relays/relay-auction.ts";
import { biggestCluster, callable, known, ratioErrors, relayFigures, sample } from "../testing/gossip-measures.ts";
import { GossipSwarm } from "../testing/gossip-swarm.ts";

const isPublic = (peer) => peer.isPublic;
const isPrivate = (peer) => !peer.isPublic;

// `npm run bench -- croupier` has the thesis's 5,000.
test("a thousand peers find the public share and near relays, and stay connected when 90% fail", () => {
  const swarm = new GossipSwarm(1).populate(1000, 0.2).run(70);
  expect(ratioErrors(swarm).mean).toBeLessThan(0.5);
  const { attached, auctionMs, randomMs } = relayFigures(swarm);
  expect([attached, swarm.blocked]).toEqual([100, 0]);
  expect(auctionMs).toBeLessThan(randomMs / 2);

  for (const peer of swarm.some(900)) swarm.crash(peer);
  expect(biggestCluster(swarm, known)).toBeGreaterThan(85);
  expect(biggestCluster(swarm, callable)).toBeLessThan(100);
  expect(biggestCluster(swarm.run(30), callable)).toBeGreaterThan(85);
  expect(relayFigures(swarm).attached).toBe(100);
});

test("a NAT drops a shuffle that is sent to a private peer", () => {
  const swarm = new GossipSwarm(1);
  swarm.hasRegistrar = false;
  const [caller, hidden] = [swarm.join(true), swarm.join(false)];
  caller.croupier.seed([hidden.contact]);
  swarm.run(3);
  expect([swarm.blocked, known(hidden.croupier), known(caller.croupier)]).toEqual([1, [], []]);
});

test("a seed gives the same run", () => {
  const errors = (seed) => ratioErrors(new GossipSwarm(seed).populate(30, 0.2).run(20));
  expect(errors(1)).toEqual(errors(1));
  expect(errors(1)).not.toEqual(errors(2));
});

test("every peer is sampled about as often as any other, public or private", () => {
  const swarm = new GossipSwarm(1).populate(60, 0.2).run(20);
  const counts = new Map([...swarm.peers.keys()].map((id) => [id, 0]));
  for (let round = 0; round < 120; round++) {
    for (const { contact, croupier } of swarm.run(1).peers.values()) {
      const { id } = sample(croupier, swarm.random);
      if (id === contact.id) throw new Error(`${id} sampled itself`);
      counts.set(id, counts.get(id) + 1 / 120);
    }
  }
  const ofPublic = swarm.some(Infinity, isPublic).reduce((sum, { contact }) => sum + counts.get(contact.id), 0);
  expect(ofPublic / 60).toBeCloseTo(0.2, 1);
  expect(Math.min(...counts.values())).toBeGreaterThan(0.6);
  expect(Math.max(...counts.values())).toBeLessThan(1.5);
});

test.each([
  [5, 0.2],
  [10, 0.2],
  [20, 0.8],
  [4, 1],
])("%i peers find a public share of %f", (count, share) => {
  expect(ratioErrors(new GossipSwarm(1).populate(count, share).run(80)).worst).toBeLessThan(2);
});

test("a small swarm forgets the peers that have gone, and their estimates", () => {
  const swarm = new GossipSwarm(1).populate(15, 0.2).run(40);
  const gone = [...swarm.some(1, isPublic), ...swarm.some(6, isPrivate)];
  for (const peer of gone) swarm.crash(peer);
  swarm.run(55);
  const heard = new Set();
  for (const peer of swarm.peers.values()) {
    for (const { id } of known(peer.croupier)) heard.add(id);
    peer.tamper = (shuffle) => (shuffle.estimates.forEach(({ author }) => heard.add(author)), shuffle);
  }
  expect(ratioErrors(swarm.run(25)).worst).toBeLessThan(1);
  expect(heard).toEqual(new Set(swarm.peers.keys()));
});

test("where relays are scarce, private peers take one each", () => {
  const swarm = new GossipSwarm(1).populate(100, 0.05).run(40);
  const relays = swarm.some(Infinity, isPrivate).map(({ bidder }) => bidder.relays.length);
  expect(2 * relays.length).toBeGreaterThan(5 * RELAY_SLOTS);
  expect(new Set(relays)).toEqual(new Set([1]));
});

let invented = 0;

test.each([
  ["say that all of their hits were public", 1, (one, id) => (one.author === id ? { ...one, ratio: 1 } : one)],
  ["alter all that they pass on", 1, (one) => ({ ...one, ratio: 1, age: 0 })],
  ["invent authors", 1, () => ({ author: `nobody-${invented++}`, ratio: 1, age: 0 })],
  ["invent authors with likely estimates", 4, () => ({ author: `nobody-${invented++}`, ratio: 0.28, age: 0 })],
])("a twentieth of the peers, who %s, leave the mean error under %i points", (_name, points, alter) => {
  const swarm = new GossipSwarm(1).populate(100, 0.2).run(15);
  for (const liar of [...swarm.some(1, isPublic), ...swarm.some(4, isPrivate)])
    liar.tamper = (shuffle) => ({ ...shuffle, estimates: shuffle.estimates.map((one) => alter(one, liar.contact.id)) });
  expect(ratioErrors(swarm.run(60)).mean).toBeLessThan(points);
});
