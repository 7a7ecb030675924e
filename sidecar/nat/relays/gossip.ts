import type { Contact } from "../../../proto/generated/halocast/v1/contact.ts";
import type { Shuffle } from "../../../proto/generated/halocast/v1/nat.ts";
import { TokenBuckets } from "../../../common/base/token-bucket.ts";
import type { Croupier } from "../../core/sampling/croupier.ts";
import { Auctioneer, Bidder } from "./relay-auction.ts";

/** The length of a round. It is twice the thesis's, since most rounds cost a handshake. */
export const ROUND_MS = 2000;
/** The wait between requests for public peers, which is within the registrar's rate limit. */
const PEER_LIST_MS = 12_000;
/** The rate limit on each caller's shuffles: about one a round. More would skew the ratio. */
const SHUFFLES = { burst: 3, perSecond: 1500 / ROUND_MS };

/** The calls that the gossip loop makes, on sockets or in the simulator. Callbacks run after their call returns. */
export interface GossipTransport {
  /** Sends a shuffle request. If the call fails, `onAnswer` is never called. */
  exchange(croupier: Contact, request: Shuffle, onAnswer: (answer: Shuffle, roundTripMs: number) => void): void;
  /** Bids for a relay's slot, and returns a way to give it up. `onEnd` is called once, when the bid or slot ends. */
  attach(relay: Contact, profit: number, onWon: () => void, onEnd: () => void): () => void;
  /** Asks the registrar for public peers. */
  askForPeers(): void;
}

/**
 * An outside edge's gossip loop. Each round it shuffles with one public edge, and a private edge then bids for a nearer
 * relay if it has found one. The loop has no sockets and no clock, so the sidecar and the simulator both run it.
 */
export class Gossip {
  readonly croupier: Croupier;
  /** Only a public edge has slots to sell, and only a private edge bids. */
  readonly auctioneer: Auctioneer | undefined;
  readonly bidder: Bidder | undefined;
  readonly #transport: GossipTransport;
  readonly #shuffles = new TokenBuckets();
  /** The way to end each open bid or held slot, by the relay's id. */
  readonly #attachments = new Map<string, () => void>();
  #askedAtMs = -Infinity;
  #isPaused = false;

  constructor(croupier: Croupier, transport: GossipTransport) {
    this.croupier = croupier;
    this.auctioneer = croupier.isPublic ? new Auctioneer() : undefined;
    this.bidder = croupier.isPublic ? undefined : new Bidder();
    this.#transport = transport;
  }

  /** Runs one round. The driver calls this every `ROUND_MS`. */
  nextRound(nowMs: number): void {
    this.#isPaused = false;
    const round = this.croupier.nextRound();
    if (round) {
      this.#transport.exchange(round.croupier, round.request, (answer, roundTripMs) => {
        this.bidder?.onMeasured(round.croupier, roundTripMs, answer.price);
        this.croupier.onAnswer(round, answer);
        if (this.bidder && !this.#isPaused) this.#bid(this.bidder);
      });
    } else if (nowMs - this.#askedAtMs >= PEER_LIST_MS) {
      this.#askedAtMs = nowMs;
      this.#transport.askForPeers();
    }
  }

  /** Answers a shuffle request at a public edge, with the price of a slot. A caller over its limit gets nothing. */
  answer(caller: string, request: Shuffle, nowMs: number): Shuffle | undefined {
    if (!this.auctioneer || !this.#shuffles.of(caller).take(SHUFFLES, nowMs)) return undefined;
    return { ...this.croupier.answer(caller, request), price: this.auctioneer.price };
  }

  /** Gives up the relays, and bids for no other until the next round. */
  pause(): void {
    this.#isPaused = true;
    for (const detach of this.#attachments.values()) detach();
  }

  #bid(bidder: Bidder): void {
    const offer = bidder.takeBestOffer(this.croupier.ratio);
    if (!offer || this.#attachments.has(offer.relay.id)) return;
    const { relay, profit } = offer;
    const onWon = (): void => {
      for (const surplus of bidder.onWon(offer, this.croupier.ratio)) this.#attachments.get(surplus.id)?.();
    };
    const onEnd = (): void => {
      this.#attachments.delete(relay.id);
      bidder.onLost(relay.id);
    };
    this.#attachments.set(relay.id, this.#transport.attach(relay, profit, onWon, onEnd));
  }
}
