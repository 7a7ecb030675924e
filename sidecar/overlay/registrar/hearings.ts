import { sampleOf, type Random } from "../random.ts";
import { slotsIn } from "../slots.ts";
import type { Route } from "../topology.ts";
import type { Entry } from "./roster.ts";

const JURORS = 8;
/** The store sends a suspect no more than this share of the stream. */
const MOST_SHARE = 1 / 3;
/** Some that are drawn cannot serve. */
const CANDIDATES = 4 * JURORS;

/** Some stripes that one edge takes from the store and passes on. */
interface Hearing {
  readonly stripes: number;
  readonly heard: readonly number[];
  readonly jurors: readonly Entry[];
}

/**
 * Puts a suspect where it has no excuse and picks none of its witnesses. The store feeds it a few stripes, and edges
 * drawn by lot take those from it, up to its published upload. It is laid over the routes of any topology.
 */
export class Hearings {
  readonly #random: Random;
  readonly #bySuspect = new Map<Entry, Hearing>();

  constructor(random: Random) {
    this.#random = random;
  }

  get size(): number {
    return this.#bySuspect.size;
  }

  has(suspect: Entry): boolean {
    return this.#bySuspect.has(suspect);
  }

  /** Returns the jurors. `routesOf` gives a candidate's routes in the topology. */
  open(
    suspect: Entry,
    { streams, stripes }: { streams: number; stripes: number },
    candidates: readonly Entry[],
    routesOf: (entry: Entry) => readonly Route[],
  ): readonly Entry[] {
    const slots = slotsIn(streams, stripes);
    const count = Math.max(1, Math.min(Math.round(slots / JURORS), Math.floor(MOST_SHARE * stripes)));
    const first = Math.floor(this.#random() * stripes);
    const heard = Array.from({ length: count }, (_, index) => (first + index) % stripes);
    const isFree = (entry: Entry): boolean =>
      !this.has(entry) &&
      this.amend(entry, routesOf(entry)).filter((route) => isHeard({ stripes, heard }, route) && !this.#isLent(route))
        .length === count;
    const jurors = sampleOf(candidates, CANDIDATES, this.#random)
      .filter(isFree)
      .slice(0, Math.min(JURORS, Math.floor(slots / count)));
    this.#bySuspect.set(suspect, { stripes, heard, jurors });
    return jurors;
  }

  /** Returns the jurors. */
  close(suspect: Entry): readonly Entry[] {
    const { jurors = [] } = this.#bySuspect.get(suspect) ?? {};
    this.#bySuspect.delete(suspect);
    return jurors;
  }

  /** A peer's routes, with those that the hearings change. */
  amend(entry: Entry, routes: readonly Route[]): readonly Route[] {
    let amended = routes;
    for (const [suspect, hearing] of this.#bySuspect) {
      const { stripes, heard, jurors } = hearing;
      const parent = suspect === entry ? undefined : suspect.contact.id;
      if (suspect === entry ? jurors.length === 0 : !jurors.includes(entry) || this.has(entry)) continue;
      const others = amended.filter((route) => !isHeard(hearing, route));
      amended = [...heard.map((stripe) => ({ stripes, stripe, parent, urgent: false })), ...others];
    }
    return amended;
  }

  #isLent({ parent }: Route): boolean {
    return [...this.#bySuspect.keys()].some(({ contact }) => contact.id === parent);
  }
}

function isHeard({ stripes, heard }: Pick<Hearing, "stripes" | "heard">, route: Route): boolean {
  return route.stripes === stripes && heard.includes(route.stripe);
}
