import { USUAL_DELAY_MS } from "../../operator/forecast/inputs.ts";
import { Contact_Approach } from "../../proto/generated/halocast/v1/contact.ts";
import { OrderedSet } from "../../common/base/ordered-set.ts";
import { Auctioneer, Bidder } from "../../sidecar/nat/relays/relay-auction.ts";
import { Croupier } from "../../sidecar/core/sampling/croupier.ts";
import { seededRandom } from "../../common/base/random.ts";
import { ROUND_MS } from "../../sidecar/nat/relays/gossip.ts";
import { VirtualClock } from "../world/clock.ts";
import { tripsToOpen } from "../world/nat.ts";
import { CLOUD, Network } from "../world/network.ts";

/** As in a scenario that gives none. */
const DELAYS_MS = { sites: USUAL_DELAY_MS, access: 2 };
/** As the registrar gives them, and as often as a sidecar with an empty view asks. */
const PEER_LIST = { size: 10, everyMs: 12_000 };

/**
 * Outside edges that only gossip, with the sidecar's own Croupier and auction. Each has its own phase of the round, each
 * call opens a connection, and a private peer is alone behind a symmetric NAT, which lets no call in.
 */
export class GossipSwarm {
  clock = new VirtualClock();
  network = new Network(DELAYS_MS.sites);
  /** The living, by id. */
  peers = new Map();
  /** Whether the registrar gives out lists of public peers. */
  hasRegistrar = true;
  /** Calls that a NAT has dropped. */
  blocked = 0;
  /** Bids that have won a slot. */
  attachments = 0;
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
    const peer = {
      contact,
      isPublic,
      position: { nat: isPublic ? "public" : "symmetric", lan: contact.id },
      place: this.network.place("", DELAYS_MS.access, this.random),
      croupier: new Croupier(contact, isPublic, this.random),
      auctioneer: isPublic ? new Auctioneer() : undefined,
      bidder: isPublic ? undefined : new Bidder(),
      /** Changes each shuffle that it sends. */
      twist: (shuffle) => shuffle,
      askedAtMs: -Infinity,
    };
    this.peers.set(contact.id, peer);
    if (isPublic) this.#public.add(peer);
    this.#round(peer);
    this.clock.every(ROUND_MS, () => this.#round(peer));
    return peer;
  }

  /** Views are not told. Attachments are connections, and end with it. */
  crash(peer) {
    this.peers.delete(peer.contact.id);
    this.#public.delete(peer);
    for (const { id } of peer.bidder?.relays ?? []) this.peers.get(id)?.auctioneer.release(peer.contact.id);
    if (peer.isPublic) for (const { bidder } of this.peers.values()) bidder?.lost(peer.contact.id);
  }

  /** Some of the living, at random. */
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
    const round = peer.croupier.round();
    if (round) this.#shuffle(peer, round);
    else this.#askForPeers(peer);
    return true;
  }

  #askForPeers(peer) {
    if (!this.hasRegistrar || this.clock.nowMs - peer.askedAtMs < PEER_LIST.everyMs) return;
    peer.askedAtMs = this.clock.nowMs;
    const contacts = [...this.#public.inTurn(PEER_LIST.size)].map(({ contact }) => contact);
    this.clock.after(2 * this.network.delayMs(peer.place, CLOUD), () => peer.croupier.seed(contacts));
  }

  #shuffle(peer, round) {
    const serve = ({ croupier, auctioneer, twist }) => ({
      ...twist(croupier.answer(peer.contact.id, peer.twist(round.request))),
      price: auctioneer.price,
    });
    this.#call(peer, round.croupier, serve, (answer, roundTripMs) => {
      peer.bidder?.measured(round.croupier, roundTripMs, answer.price);
      peer.croupier.answered(round, answer);
      const offer = peer.bidder?.nextBid(peer.croupier.ratio);
      if (offer) this.#call(peer, offer.relay, (relay) => this.#bid(peer, relay, offer));
    });
  }

  /** Both ends learn the outcome at once. */
  #bid({ contact, bidder, croupier }, relay, offer) {
    const { isWon, displaced } = relay.auctioneer.bid(contact.id, offer.profit);
    this.peers.get(displaced)?.bidder.lost(relay.contact.id);
    if (!isWon) return;
    this.attachments++;
    for (const { id } of bidder.won(offer, croupier.ratio)) this.peers.get(id).auctioneer.release(contact.id);
  }

  #call(from, { id }, serve, answered) {
    const to = this.peers.get(id);
    if (!to) return;
    const trips = tripsToOpen(from.position, to.position, Contact_Approach.DIRECT);
    if (trips === undefined) return void this.blocked++;
    const delayMs = this.network.delayMs(from.place, to.place);
    const areAlive = () => this.peers.has(id) && this.peers.has(from.contact.id);
    this.clock.after((trips + 1) * delayMs, () => {
      if (!areAlive()) return;
      const answer = serve(to);
      if (answered) this.clock.after(delayMs, () => areAlive() && answered(answer, 2 * delayMs));
    });
  }
}
