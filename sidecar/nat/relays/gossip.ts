import { Contact_Approach, type Contact } from "../../../proto/generated/halocast/v1/contact.ts";
import { Signal_Kind, type Shuffle, type Signal } from "../../../proto/generated/halocast/v1/nat.ts";
import { GossipClient } from "../../../proto/generated/halocast/v1/services.ts";
import { Bidder, type Offer } from "./relay-auction.ts";
import { Croupier, type Round } from "../../core/sampling/croupier.ts";
import { SHUFFLED } from "../../core/sampling/view.ts";
import type { Connections } from "../../grpc/connections.ts";
import { ask, follow } from "../../../common/grpc/client.ts";

/** Twice the thesis's, since most rounds cost a handshake. */
export const ROUND_MS = 2000;
/** Within the registrar's cap. */
const PEER_LIST_MS = 12_000;
/** No outside edge's id is longer. */
const MAX_ID_LENGTH = 100;

export interface GossipHost {
  readonly connections: Connections;
  isRecordSigned(record: Contact): boolean;
  askForPeers(): void;
  /** A signal that a relay has passed on. */
  signalled(signal: Signal, relay: Contact): void;
}

/** Runs Croupier on real sockets and timers, and for a private edge the auction for relays. */
export class Gossip {
  readonly croupier: Croupier;
  readonly #host: GossipHost;
  readonly #bidder: Bidder | undefined;
  /** What ends each bid or attachment, by relay. */
  readonly #attachments = new Map<string, AbortController>();
  readonly #timer = setInterval(() => this.#round(), ROUND_MS);
  #askedAtMs = -Infinity;
  #isClosed = false;

  constructor(host: GossipHost, record: Contact, isPublic: boolean) {
    this.#host = host;
    this.croupier = new Croupier(isPublic ? record : nameOnly(record), isPublic, Math.random);
    this.#bidder = isPublic ? undefined : new Bidder();
    this.#round();
  }

  get relays(): Contact[] {
    return this.#bidder?.relays ?? [];
  }

  answer(caller: string, request: Shuffle): Shuffle {
    return this.croupier.answer(caller, this.#cleaned(request));
  }

  close(): void {
    this.#isClosed = true;
    clearInterval(this.#timer);
    for (const attachment of this.#attachments.values()) attachment.abort();
  }

  #round(): void {
    const round = this.croupier.round();
    if (round) return void this.#shuffle(round).catch(() => undefined);
    if (performance.now() - this.#askedAtMs < PEER_LIST_MS) return;
    this.#askedAtMs = performance.now();
    this.#host.askForPeers();
  }

  async #shuffle(round: Round): Promise<void> {
    await this.#host.connections.use(round.croupier, async (wire) => {
      const sentAtMs = performance.now();
      const answer = await ask<Shuffle>(ROUND_MS, (...rest) =>
        wire.client(GossipClient).exchange(round.request, ...rest),
      );
      this.#bidder?.measured(round.croupier, performance.now() - sentAtMs, answer.price);
      this.croupier.answered(round, this.#cleaned(answer));
    });
    const offer = this.#bidder?.nextBid(this.croupier.ratio);
    if (this.#bidder && offer && !this.#isClosed && !this.#attachments.has(offer.relay.id))
      await this.#attach(this.#bidder, offer);
  }

  async #attach(bidder: Bidder, offer: Offer): Promise<void> {
    const { relay, profit } = offer;
    const attachment = new AbortController();
    const hear = (signal: Signal): void => {
      if (signal.kind !== Signal_Kind.ACCEPTED) return this.#host.signalled(signal, relay);
      for (const { id } of bidder.won(offer, this.croupier.ratio)) this.#attachments.get(id)?.abort();
    };
    this.#attachments.set(relay.id, attachment);
    try {
      await this.#host.connections.use(relay, (wire) =>
        follow(() => wire.client(GossipClient).attach({ profit }), hear, attachment.signal),
      );
    } finally {
      this.#attachments.delete(relay.id);
      bidder.lost(relay.id);
    }
  }

  /** All of it is hearsay that this peer will pass on, so it keeps only what is small, and vouched for if it may be dialled. */
  #cleaned({ public: open, private: hidden, estimates, price }: Shuffle): Shuffle {
    return {
      public: open
        .slice(0, SHUFFLED)
        .flatMap(({ contact, age }) =>
          contact && this.#host.isRecordSigned(contact)
            ? { contact: { ...contact, approach: Contact_Approach.DIRECT, relays: [] }, age }
            : [],
        ),
      private: hidden
        .slice(0, SHUFFLED)
        .flatMap(({ contact, age }) =>
          contact && contact.id.length <= MAX_ID_LENGTH ? { contact: nameOnly(contact), age } : [],
        ),
      estimates: estimates.filter(({ author }) => author.length <= MAX_ID_LENGTH),
      price,
    };
  }
}

function nameOnly({ id }: Contact): Contact {
  return { id, role: "edge", address: "", key: "", approach: Contact_Approach.REVERSAL, relays: [] };
}
