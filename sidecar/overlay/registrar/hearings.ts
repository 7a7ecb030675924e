import { shuffled, type Random } from "../random.ts";
import { slotsIn } from "../slots.ts";
import type { Route } from "../topology.ts";
import type { Entry } from "./roster.ts";

const JURORS = 8;
/** The store sends a suspect no more than this share of the stream. */
const MOST_SHARE = 1 / 3;
/** Some that are drawn cannot serve. */
const MOST_DRAWN = 32 * JURORS;

/** Some stripes that one edge takes from the store and passes on. */
interface Hearing {
  readonly suspect: Entry;
  readonly stripes: number;
  readonly heard: readonly number[];
  readonly isSelfOrganising: boolean;
  readonly feeder: string | undefined;
  jurors: readonly Entry[];
}

/** Whom a jury is drawn from. */
export interface Pool {
  /** Each peer's routes in the topology. */
  readonly routes: ReadonlyMap<Entry, readonly Route[]>;
  /** Edges then have no routes but the cloud's. */
  readonly isSelfOrganising: boolean;
  /** Who feeds the suspect, if not the store. */
  readonly feeder?: string | undefined;
  mayServe(peer: Entry): boolean;
}

/**
 * Puts a suspect where it has no excuse and picks none of its witnesses. The store feeds it a few stripes, and edges
 * drawn by lot take those from it, up to its published upload. It is laid over the routes of any topology.
 */
export class Hearings {
  readonly #random: Random;
  readonly #bySuspect = new Map<Entry, Hearing>();
  readonly #byJuror = new WeakMap<Entry, Set<Hearing>>();

  constructor(random: Random) {
    this.#random = random;
  }

  has(suspect: Entry): boolean {
    return this.#bySuspect.has(suspect);
  }

  /** The copies of the stream that its jury takes from a suspect. */
  streamsOf(suspect: Entry): number | undefined {
    const hearing = this.#bySuspect.get(suspect);
    return hearing && (hearing.jurors.length * hearing.heard.length) / hearing.stripes;
  }

  /** Returns the jurors. The suspect must have none yet. */
  open(suspect: Entry, { streams, stripes }: { streams: number; stripes: number }, pool: Pool): readonly Entry[] {
    const slots = slotsIn(streams, stripes);
    const count = Math.max(1, Math.min(Math.round(slots / JURORS), Math.floor(MOST_SHARE * stripes)));
    const first = Math.floor(this.#random() * stripes);
    const heard = Array.from({ length: count }, (_, index) => (first + index) % stripes);
    const { isSelfOrganising, feeder } = pool;
    const hearing: Hearing = { suspect, stripes, heard, isSelfOrganising, feeder, jurors: [] };
    this.#bySuspect.set(suspect, hearing);
    hearing.jurors = this.#draw(hearing, Math.min(JURORS, Math.floor(slots / count)), pool);
    for (const juror of hearing.jurors)
      this.#byJuror.set(juror, (this.#byJuror.get(juror) ?? new Set<Hearing>()).add(hearing));
    return hearing.jurors;
  }

  /** Returns the jurors. */
  close(suspect: Entry): readonly Entry[] {
    const hearing = this.#bySuspect.get(suspect);
    if (!hearing) return [];
    this.#bySuspect.delete(suspect);
    for (const juror of hearing.jurors) this.#byJuror.get(juror)?.delete(hearing);
    return hearing.jurors;
  }

  /** A peer's routes, with those that the hearings change. A juror that has been striped anew is excused. */
  amend(entry: Entry, routes: readonly Route[]): readonly Route[] {
    const own = this.#bySuspect.get(entry);
    if (own) return own.jurors.length > 0 ? reroute(routes, own, own.feeder) : routes;
    let amended = routes;
    for (const hearing of this.#byJuror.get(entry) ?? [])
      if (maySit(routes, hearing)) amended = reroute(amended, hearing, hearing.suspect.contact.id);
    return amended;
  }

  #draw(hearing: Hearing, wanted: number, pool: Pool): Entry[] {
    const jurors: Entry[] = [];
    if (wanted === 0) return jurors;
    let drawn = 0;
    for (const peer of shuffled(pool.routes.keys(), this.#random)) {
      const isBusy = [...(this.#byJuror.get(peer) ?? [])].some(({ stripes, heard }) =>
        heard.some((stripe) => isHeard(hearing, { stripes, stripe })),
      );
      const isFree = !isBusy && !this.has(peer) && maySit(pool.routes.get(peer) ?? [], hearing);
      if (isFree && pool.mayServe(peer)) jurors.push(peer);
      if (jurors.length === wanted || ++drawn === MOST_DRAWN) break;
    }
    return jurors;
  }
}

function reroute(routes: readonly Route[], hearing: Hearing, parent: string | undefined): Route[] {
  const { stripes, heard } = hearing;
  const others = routes.filter((route) => !isHeard(hearing, route));
  return [...heard.map((stripe) => ({ stripes, stripe, parent, urgent: false })), ...others];
}

/** A juror's routes on those stripes are replaced, so each must be whole; and none may be a root's. */
function maySit(routes: readonly Route[], hearing: Hearing): boolean {
  const replaced = routes.filter((route) => isHeard(hearing, route));
  if (!hearing.isSelfOrganising) return replaced.length === hearing.heard.length;
  return replaced.every(({ urgent }) => !urgent) && routes.every(({ stripes }) => stripes === hearing.stripes);
}

function isHeard({ stripes, heard }: Hearing, route: Pick<Route, "stripes" | "stripe">): boolean {
  return route.stripes === stripes && heard.includes(route.stripe);
}
