import { USUAL_DELAY_MS } from "../../operator/forecast/inputs.ts";
import { Contact_Approach } from "../../proto/generated/halocast/v1/contact.ts";
import { OrderedSet } from "../../common/base/ordered-set.ts";
import { Croupier } from "../../sidecar/core/sampling/croupier.ts";
import { seededRandom } from "../../common/base/random.ts";
import { Gossip, ROUND_MS } from "../../sidecar/nat/relays/gossip.ts";
import { VirtualClock } from "../world/clock.ts";
import { tripsToOpen } from "../world/nat.ts";
import { CLOUD, Network } from "../world/network.ts";

/** A scenario's default delays. */
const DELAYS_MS = { sites: USUAL_DELAY_MS, access: 2 };
/** The length of the registrar's lists of public peers. */
const PEER_LIST_SIZE = 10;

/**
 * Outside edges that only gossip, with the sidecar's own gossip loop. Each has its own phase of the round, each
 * call opens a connection, and a private peer is alone behind a symmetric NAT, which lets no call in.
 */
export class GossipSwarm {
  clock = new VirtualClock();
  network = new Network(DELAYS_MS.sites);
  /** The living peers, by id. */
  peers = new Map();
  /** Whether the registrar gives out lists of public peers. */
  hasRegistrar = true;
  /** Calls that a NAT has dropped. */
  blocked = 0;
  #public = new OrderedSet();
  #joined = 0;

  constructor(seed) {
    this.random = seededRandom(seed);
  }

  /** Peers join at random times within the span, which starts now. */
  populate(count, publicShare, overMs = ROUND_MS) {
    for (let index = 0; index < count; index++)
      this.clock.after(this.random() * overMs, () => this.join(index < Math.round(count * publicShare)));
    return this;
  }

  join(isPublic) {
    const contact = { id: `edge-${this.#joined++}` };
    const gossip = new Gossip(new Croupier(contact, isPublic, this.random, () => true), {
      exchange: (...call) => this.#exchange(peer, ...call),
      attach: (...call) => this.#attach(peer, ...call),
      askForPeers: () => this.#askForPeers(peer),
    });
    const peer = {
      contact,
      isPublic,
      position: { nat: isPublic ? "public" : "symmetric", lan: contact.id },
      place: this.network.place("", DELAYS_MS.access, this.random),
      gossip,
      croupier: gossip.croupier,
      bidder: gossip.bidder,
      /** The way to end each of the peer's bids and slots, by the relay's id. */
      slots: new Map(),
      /** Changes each shuffle that the peer sends. */
      tamper: (shuffle) => shuffle,
    };
    this.peers.set(contact.id, peer);
    if (isPublic) this.#public.add(peer);
    this.#round(peer);
    this.clock.every(ROUND_MS, () => this.#round(peer));
    return peer;
  }

  /** Kills a peer without telling any view. Slots are connections, so they end with the peer. */
  crash(peer) {
    this.peers.delete(peer.contact.id);
    this.#public.delete(peer);
    peer.gossip.pause();
    if (peer.isPublic) for (const { slots } of this.peers.values()) slots.get(peer.contact.id)?.();
  }

  /** Draws some of the living peers at random. */
  some(count, isWanted = () => true) {
    return [...this.peers.values()]
      .filter(isWanted)
      .map((peer) => ({ peer, lot: this.random() }))
      .sort((a, b) => a.lot - b.lot)
      .slice(0, count)
      .map(({ peer }) => peer);
  }

  run(rounds) {
    this.clock.run(rounds * ROUND_MS);
    return this;
  }

  #round(peer) {
    if (!this.peers.has(peer.contact.id)) return false;
    peer.gossip.nextRound(this.clock.nowMs);
    return true;
  }

  #askForPeers(peer) {
    if (!this.hasRegistrar) return;
    const contacts = [...this.#public.inTurn(PEER_LIST_SIZE)].map(({ contact }) => contact);
    this.clock.after(2 * this.network.delayMs(peer.place, CLOUD), () => peer.croupier.seed(contacts));
  }

  #exchange(peer, croupier, request, onAnswer) {
    this.#call(peer, croupier, ({ gossip, tamper }, delayMs) => {
      const answer = gossip.answer(peer.contact.id, peer.tamper(request), this.clock.nowMs);
      const isDelivered = () => this.peers.has(croupier.id) && this.peers.has(peer.contact.id);
      const sent = answer && tamper(answer);
      if (sent) this.clock.after(delayMs, () => isDelivered() && onAnswer(sent, 2 * delayMs));
    });
  }

  /** Both ends learn the outcome of a bid, and the end of a slot, at the same moment. */
  #attach(peer, { id }, profit, onWon, onEnd) {
    const detach = () => {
      if (!peer.slots.delete(id)) return;
      this.peers.get(id)?.gossip.auctioneer.release(peer.contact.id);
      onEnd();
    };
    peer.slots.set(id, detach);
    if (!this.peers.has(id)) this.clock.after(0, detach);
    this.#call(peer, { id }, ({ gossip }) => {
      const { isWon, displaced } = gossip.auctioneer.bid(peer.contact.id, profit);
      this.peers.get(displaced)?.slots.get(id)();
      (isWon ? onWon : detach)();
    });
    return detach;
  }

  /** Opens a connection and delivers a request, if the NATs allow it and both ends live until then. */
  #call(from, { id }, serve) {
    const to = this.peers.get(id);
    if (!to) return;
    const trips = tripsToOpen(from.position, to.position, Contact_Approach.DIRECT);
    if (trips === undefined) return void this.blocked++;
    const delayMs = this.network.delayMs(from.place, to.place);
    this.clock.after(
      (trips + 1) * delayMs,
      () => this.peers.has(id) && this.peers.has(from.contact.id) && serve(to, delayMs),
    );
  }
}
