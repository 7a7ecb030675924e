import type { Contact } from "../../../proto/generated/halocast/v1/contact.ts";
import type { Descriptor } from "../../../proto/generated/halocast/v1/nat.ts";
import { sampleOf, type Random } from "../../../common/base/random.ts";

/** The thesis's sizes: of a view, and of the part of it that is sent. */
const SIZE = 10;
export const SHUFFLED = 5;
/** In rounds. No call ever finds out that a private peer has gone, and in a small swarm nothing takes its place. */
const MAX_AGE = 50;

/** A partial view, with the tail and swapper policies of Cyclon (Voulgaris, Gavidia and van Steen). */
export class View {
  readonly #owner: string;
  readonly #random: Random;
  #entries: { contact: Contact; age: number }[] = [];

  constructor(owner: string, random: Random) {
    this.#owner = owner;
    this.#random = random;
  }

  get contacts(): Contact[] {
    return this.#entries.map(({ contact }) => contact);
  }

  age(): void {
    for (const entry of this.#entries) entry.age++;
    this.#entries = this.#entries.filter(({ age }) => age <= MAX_AGE);
  }

  takeOldest(): Contact | undefined {
    const oldest = Math.max(...this.#entries.map(({ age }) => age));
    const index = this.#entries.findIndex(({ age }) => age === oldest);
    return index < 0 ? undefined : this.#entries.splice(index, 1)[0]?.contact;
  }

  /** They go a round older, or one could dodge every peer's round and stay young for ever. */
  subset(count: number): Descriptor[] {
    return sampleOf(this.#entries, count, this.#random).map(({ contact, age }) => ({ contact, age: age + 1 }));
  }

  /** What does not fit takes the place of what was sent. */
  merge(received: readonly Descriptor[], sent: readonly Descriptor[]): void {
    const entries = this.#entries;
    const indexOf = (id: string | undefined): number => entries.findIndex(({ contact }) => contact.id === id);
    const spare = [...sent];
    for (const { contact, age } of received.slice(0, SHUFFLED)) {
      if (!contact || contact.id === this.#owner || age > MAX_AGE) continue;
      const known = indexOf(contact.id);
      let place = known < 0 && entries.length < SIZE ? entries.length : known;
      while (place < 0 && spare.length > 0) place = indexOf(spare.shift()?.contact?.id);
      if (place >= 0 && (known < 0 || age < (entries[known]?.age ?? 0))) entries[place] = { contact, age };
    }
  }
}
