import type { Contact } from "../../../proto/generated/halocast/v1/contact.ts";
import type { Descriptor, Shuffle } from "../../../proto/generated/halocast/v1/nat.ts";
import { pick, type Random } from "../../../common/base/random.ts";
import { Estimates } from "./ratio-estimator.ts";
import { SHUFFLED, View } from "./view.ts";

/** A shuffle that is under way. */
export interface Round {
  readonly croupier: Contact;
  readonly request: Shuffle;
}

/**
 * Croupier, the peer sampling of Amir Payberah's thesis (5.3.2). Every peer keeps a view of public peers and one of
 * private peers, and shuffles both with public peers only, so no message has to cross a NAT inwards.
 */
export class Croupier {
  readonly #self: Contact;
  readonly #isPublic: boolean;
  readonly #random: Random;
  readonly #public: View;
  readonly #private: View;
  readonly #estimates: Estimates;

  constructor(self: Contact, isPublic: boolean, random: Random) {
    this.#self = self;
    this.#isPublic = isPublic;
    this.#random = random;
    this.#public = new View(self.id, random);
    this.#private = new View(self.id, random);
    this.#estimates = new Estimates(self.id, random);
  }

  get publicPeers(): Contact[] {
    return this.#public.contacts;
  }

  get privatePeers(): Contact[] {
    return this.#private.contacts;
  }

  /** The share of all peers that are public, once there is any estimate of it. */
  get ratio(): number | undefined {
    return this.#estimates.ratio;
  }

  /** Each peer is equally likely, public or private (algorithm 13). */
  sample(): Contact | undefined {
    const [first, second] =
      this.#random() < (this.ratio ?? 1) ? [this.#public, this.#private] : [this.#private, this.#public];
    return pick(first.contacts, this.#random) ?? pick(second.contacts, this.#random);
  }

  /** Takes public peers from the bootstrap server. */
  seed(peers: readonly Contact[]): void {
    for (const contact of peers) this.#public.merge([{ contact, age: 0 }], []);
  }

  /** To be called once a round, at the same pace by all peers. Without a public peer there is nothing to send. */
  round(): Round | undefined {
    for (const view of [this.#public, this.#private]) view.age();
    this.#estimates.round();
    const croupier = this.#public.takeOldest();
    if (!croupier) {
      // The only public peer is its own croupier.
      if (this.#isPublic && this.#estimates.hadPrivateHit) this.#estimates.hit(true);
      return undefined;
    }
    const own = [{ contact: this.#self, age: 0 }];
    const part = (view: View, hasOwn: boolean): Descriptor[] =>
      hasOwn ? [...own, ...view.subset(SHUFFLED - 1)] : view.subset(SHUFFLED);
    const views = { public: part(this.#public, this.#isPublic), private: part(this.#private, !this.#isPublic) };
    return { croupier, request: { ...views, estimates: this.#estimates.subset(), price: 0 } };
  }

  answer(caller: string, request: Shuffle): Shuffle {
    this.#estimates.hit(request.public[0]?.contact?.id === caller);
    const views = { public: this.#public.subset(SHUFFLED), private: this.#private.subset(SHUFFLED) };
    const answer = { ...views, estimates: this.#estimates.subset(), price: 0 };
    this.#merge(request, answer);
    return answer;
  }

  answered({ croupier, request }: Round, answer: Shuffle): void {
    this.#merge(answer, request, croupier.id);
    // Among a few public peers, the view would otherwise run dry.
    this.#public.merge([{ contact: croupier, age: 0 }], []);
  }

  #merge(received: Shuffle, sent: Shuffle, croupier?: string): void {
    this.#public.merge(received.public, sent.public);
    this.#private.merge(received.private, sent.private);
    this.#estimates.merge(received.estimates, croupier);
  }
}
