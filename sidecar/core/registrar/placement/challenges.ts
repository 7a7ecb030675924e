import { shuffled, type Random } from "../../../../common/base/random.ts";
import { slotsIn } from "../../../../common/model/slots.ts";
import type { Route } from "../../../../topologies/contract/topology.ts";
import type { Entry } from "../membership/member-table.ts";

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
  readonly jurors: readonly Entry[];
}

type Case = Omit<Hearing, "jurors">;

/** Whom a jury is drawn from. */
export interface Pool {
  /** Each peer's routes in the topology. */
  readonly routes: ReadonlyMap<Entry, readonly Route[]>;
  /** Edges then have no routes but the cloud's. */
  readonly isSelfOrganising: boolean;
  readonly edges: number;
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

  /** The most copies of the stream that its jury takes from a suspect. */
  streamsOf(suspect: Entry): number | undefined {
    const hearing = this.#bySuspect.get(suspect);
    return hearing && (hearing.jurors.length * hearing.heard.length) / hearing.stripes;
  }

  /** Returns the jurors. The suspect must have none yet. */
  open(suspect: Entry, { streams, stripes }: { streams: number; stripes: number }, pool: Pool): readonly Entry[] {
    const slots = slotsIn(streams, stripes);
    // In a small swarm each edge is a root of something, and with more stripes heard it has others to judge by.
    const each = Math.max(Math.round(slots / JURORS), pool.isSelfOrganising ? Math.floor(slots / pool.edges) : 0);
    const count = Math.max(1, Math.min(each, Math.floor(MOST_SHARE * stripes)));
    const wanted = Math.min(JURORS, Math.floor(slots / count));
    const { isSelfOrganising, feeder } = pool;
    const first = Math.floor(this.#random() * stripes);
    const caseFrom = (step: number): Case => {
      const heard = Array.from({ length: count }, (_, index) => (first + step + index) % stripes);
      return { suspect, stripes, heard, isSelfOrganising, feeder };
    };
    let hearing: Hearing | undefined;
    // A quorum may take every other edge there, so those stripes are heard on which most can sit.
    for (let step = 0; isSelfOrganising && pool.edges <= JURORS && step < stripes; step++) {
      const other = caseFrom(step);
      const jurors = this.#draw(other, wanted, pool);
      if (jurors.length > (hearing?.jurors.length ?? 0)) hearing = { ...other, jurors };
    }
    hearing ??= { ...caseFrom(0), jurors: this.#draw(caseFrom(0), wanted, pool) };
    this.#bySuspect.set(suspect, hearing);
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
    if (own) return own.jurors.length > 0 ? reroute(routes, own.stripes, own.heard, own.feeder) : routes;
    let amended = routes;
    for (const hearing of this.#byJuror.get(entry) ?? [])
      amended = reroute(amended, hearing.stripes, judgedBy(routes, hearing), hearing.suspect.contact.id);
    return amended;
  }

  #draw(hearing: Case, wanted: number, pool: Pool): Entry[] {
    const jurors: Entry[] = [];
    if (wanted === 0) return jurors;
    let drawn = 0;
    for (const peer of shuffled(pool.routes.keys(), this.#random)) {
      const isBusy = [...(this.#byJuror.get(peer) ?? [])].some(({ stripes, heard }) =>
        heard.some((stripe) => isHeard(hearing, { stripes, stripe })),
      );
      const isFree = !isBusy && peer !== hearing.suspect && !this.has(peer);
      const canJudge = judgedBy(pool.routes.get(peer) ?? [], hearing).length > 0;
      if (isFree && canJudge && pool.mayServe(peer)) jurors.push(peer);
      if (jurors.length === wanted || ++drawn === MOST_DRAWN) break;
    }
    return jurors;
  }
}

function reroute(
  routes: readonly Route[],
  stripes: number,
  heard: readonly number[],
  parent: string | undefined,
): Route[] {
  const others = routes.filter((route) => !isHeard({ stripes, heard }, route));
  return [...heard.map((stripe) => ({ stripes, stripe, parent, urgent: false })), ...others];
}

/** The stripes that a juror can take from the suspect. Its routes on those are replaced, so each must be whole, and not a root's. */
function judgedBy(routes: readonly Route[], hearing: Case): readonly number[] {
  const { heard } = hearing;
  const replaced = routes.filter((route) => isHeard(hearing, route));
  if (!hearing.isSelfOrganising) return replaced.length === heard.length ? heard : [];
  if (routes.some(({ stripes }) => stripes !== hearing.stripes)) return [];
  return heard.filter((stripe) => !replaced.some((route) => route.urgent && route.stripe === stripe));
}

function isHeard(
  { stripes, heard }: Pick<Hearing, "stripes" | "heard">,
  route: Pick<Route, "stripes" | "stripe">,
): boolean {
  return route.stripes === stripes && heard.includes(route.stripe);
}
