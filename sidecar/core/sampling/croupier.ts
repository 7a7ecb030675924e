import { Contact_Approach, type Contact } from "../../../proto/generated/halocast/v1/contact.ts";
import type { Shuffle } from "../../../proto/generated/halocast/v1/nat.ts";
import type { Random } from "../../../common/base/random.ts";
import type { Descriptor } from "./partial-view.ts";
import { RatioEstimator } from "./ratio-estimator.ts";
import { Shuffler, SUBSET_SIZE } from "./shuffler.ts";

const { DIRECT, REVERSAL } = Contact_Approach;
/** The age, in rounds, at which a descriptor is dropped. */
const MAX_AGE = 50;
/** The longest id that an outside edge can have. */
const MAX_ID_LENGTH = 100;

/** A shuffle that this peer has begun with a public peer, which the thesis calls a croupier. */
export interface Round {
  readonly croupier: Contact;
  readonly request: Shuffle;
}

/**
 * Croupier, by which outside edges find public edges (Payberah 5.3.2): the shuffle in its `Shuffle` form, with the
 * estimate of the public ratio. A peer shuffles only with public peers, so no message has to cross a NAT inwards.
 */
export class Croupier {
  readonly shuffler: Shuffler<Contact>;
  readonly isPublic: boolean;
  readonly #self: Contact;
  readonly #isRecordSigned: (record: Contact) => boolean;
  readonly #estimator: RatioEstimator;

  constructor(self: Contact, isPublic: boolean, random: Random, isRecordSigned: (record: Contact) => boolean) {
    this.shuffler = new Shuffler({
      selfId: self.id,
      random,
      maxAge: MAX_AGE,
      isPublic: (peer) => peer.approach === DIRECT,
    });
    this.#self = isPublic ? asPublic(self) : asPrivate(self);
    this.isPublic = isPublic;
    this.#isRecordSigned = isRecordSigned;
    this.#estimator = new RatioEstimator(self.id, random);
  }

  /** The share of all peers that are public, once there is an estimate of it. */
  get ratio(): number | undefined {
    return this.#estimator.ratio;
  }

  /** Adds public peers that are known to be alive, such as those of a bootstrap list. */
  seed(peers: readonly Contact[]): void {
    const descriptors = peers.map((peer) => ({ item: asPublic(peer), age: 0 }));
    this.shuffler.merge(descriptors, true);
  }

  /** Begins a round, and returns its request if a public peer is known. All peers must keep one pace, for the ratio. */
  nextRound(): Round | undefined {
    this.shuffler.nextRound();
    this.#estimator.nextRound();
    const croupier = this.shuffler.public.oldest;
    if (croupier) {
      this.shuffler.public.remove(croupier.id);
      return { croupier, request: this.#encode(this.#self) };
    }
    // The only public peer is its own croupier, and counts the request that it would have sent.
    if (this.isPublic && this.#estimator.hadPrivateHit) this.#estimator.countHit(true);
    return undefined;
  }

  /** Handles a request at a public peer, and returns the answer. */
  answer(caller: string, request: Shuffle): Shuffle {
    const received = this.#decode(request);
    this.#estimator.countHit(received[0]?.item.id === caller && received[0].item.approach === DIRECT);
    const answer = this.#encode();
    this.#merge(received, request, answer);
    return answer;
  }

  onAnswer({ croupier, request }: Round, answer: Shuffle): void {
    this.#merge(this.#decode(answer), answer, request, croupier.id);
    // The croupier returns to the view if there is room. With few public peers, the view would otherwise run empty.
    this.seed([croupier]);
  }

  #merge(received: Descriptor<Contact>[], { estimates }: Shuffle, sent: Shuffle, croupier?: string): void {
    this.shuffler.merge(received, true, fromWire([...sent.public, ...sent.private]));
    const plausible = estimates.filter(({ author }) => author.length <= MAX_ID_LENGTH);
    this.#estimator.merge(plausible, croupier);
  }

  /** A subset of each view and of the estimates. In a request, the caller's descriptor is the first of its kind. */
  #encode(caller?: Contact): Shuffle {
    const subsetOf = (isPublic: boolean): Shuffle["public"] => {
      const own = caller && isPublic === this.isPublic ? [{ item: caller, age: 0 }] : [];
      const view = isPublic ? this.shuffler.public : this.shuffler.private;
      const others = this.shuffler.randomSubset([view], SUBSET_SIZE - own.length);
      return [...own, ...others].map(({ item, age }) => ({ contact: item, age }));
    };
    return { public: subsetOf(true), private: subsetOf(false), estimates: this.#estimator.subset(), price: 0 };
  }

  /** A message's descriptors, the public first. They are passed on, so public ones must be signed and others small. */
  #decode(message: Shuffle): Descriptor<Contact>[] {
    const signed = fromWire(message.public.slice(0, SUBSET_SIZE)).filter(({ item }) => this.#isRecordSigned(item));
    const small = fromWire(message.private.slice(0, SUBSET_SIZE)).filter(({ item }) => item.id.length <= MAX_ID_LENGTH);
    return [
      ...signed.map(({ item, age }) => ({ item: asPublic(item), age })),
      ...small.map(({ item, age }) => ({ item: asPrivate(item), age })),
    ];
  }
}

function fromWire(descriptors: Shuffle["public"]): Descriptor<Contact>[] {
  return descriptors.flatMap(({ contact, age }) => (contact ? { item: contact, age } : []));
}

/** Resets the fields of a record that its signature does not cover. */
function asPublic(record: Contact): Contact {
  return { ...record, approach: DIRECT, relays: [] };
}

/** Keeps only a private peer's id, since no shuffle is ever sent to it. */
function asPrivate({ id }: Contact): Contact {
  return { id, role: "edge", address: "", key: "", approach: REVERSAL, relays: [] };
}
