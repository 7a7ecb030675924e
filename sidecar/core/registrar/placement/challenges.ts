import { shuffled, type Random } from "../../../../common/base/random.ts";
import { slotsIn } from "../../../../common/model/slots.ts";
import type { Route } from "../../../../topologies/contract/topology.ts";
import type { Member } from "../state/member-table.ts";

const VERIFIERS = 8;
/** The store sends a suspect no more than this share of the stream. */
const MOST_SHARE = 1 / 3;
/** Some that are drawn cannot serve. */
const MOST_DRAWN = 32 * VERIFIERS;

/** Some stripes that one edge takes from the store and passes on. */
interface Challenge {
  readonly suspect: Member;
  readonly stripes: number;
  readonly heard: readonly number[];
  readonly isDistributed: boolean;
  readonly feeder: string | undefined;
  readonly verifiers: readonly Member[];
}

type Case = Omit<Challenge, "verifiers">;

/** Whom a jury is drawn from. */
export interface Pool {
  /** Each peer's routes in the topology. */
  readonly routes: ReadonlyMap<Member, readonly Route[]>;
  /** Edges then have no routes but the cloud's. */
  readonly isDistributed: boolean;
  readonly edges: number;
  /** Who feeds the suspect, if not the store. */
  readonly feeder?: string | undefined;
  mayServe(peer: Member): boolean;
}

/**
 * Puts a suspect where it has no excuse and picks none of its witnesses. The store feeds it a few stripes, and edges
 * drawn by lot take those from it, up to its published upload. It is laid over the routes of any topology.
 */
export class Challenges {
  readonly #random: Random;
  readonly #bySuspect = new Map<Member, Challenge>();
  readonly #byVerifier = new WeakMap<Member, Set<Challenge>>();

  constructor(random: Random) {
    this.#random = random;
  }

  has(suspect: Member): boolean {
    return this.#bySuspect.has(suspect);
  }

  /** The most copies of the stream that its jury takes from a suspect. */
  streamsOf(suspect: Member): number | undefined {
    const challenge = this.#bySuspect.get(suspect);
    return challenge && (challenge.verifiers.length * challenge.heard.length) / challenge.stripes;
  }

  /** Returns the jurors. The suspect must have none yet. */
  open(suspect: Member, { streams, stripes }: { streams: number; stripes: number }, pool: Pool): readonly Member[] {
    const slots = slotsIn(streams, stripes);
    // In a small swarm each edge is a root of something, and with more stripes heard it has others to judge by.
    const each = Math.max(Math.round(slots / VERIFIERS), pool.isDistributed ? Math.floor(slots / pool.edges) : 0);
    const count = Math.max(1, Math.min(each, Math.floor(MOST_SHARE * stripes)));
    const wanted = Math.min(VERIFIERS, Math.floor(slots / count));
    const { isDistributed, feeder } = pool;
    const first = Math.floor(this.#random() * stripes);
    const caseFrom = (step: number): Case => {
      const heard = Array.from({ length: count }, (_, index) => (first + step + index) % stripes);
      return { suspect, stripes, heard, isDistributed, feeder };
    };
    let challenge: Challenge | undefined;
    // A quorum may take every other edge there, so those stripes are heard on which most can sit.
    for (let step = 0; isDistributed && pool.edges <= VERIFIERS && step < stripes; step++) {
      const other = caseFrom(step);
      const verifiers = this.#draw(other, wanted, pool);
      if (verifiers.length > (challenge?.verifiers.length ?? 0)) challenge = { ...other, verifiers };
    }
    challenge ??= { ...caseFrom(0), verifiers: this.#draw(caseFrom(0), wanted, pool) };
    this.#bySuspect.set(suspect, challenge);
    for (const verifier of challenge.verifiers)
      this.#byVerifier.set(verifier, (this.#byVerifier.get(verifier) ?? new Set<Challenge>()).add(challenge));
    return challenge.verifiers;
  }

  /** Returns the jurors. */
  close(suspect: Member): readonly Member[] {
    const challenge = this.#bySuspect.get(suspect);
    if (!challenge) return [];
    this.#bySuspect.delete(suspect);
    for (const verifier of challenge.verifiers) this.#byVerifier.get(verifier)?.delete(challenge);
    return challenge.verifiers;
  }

  /** A peer's routes, with those that the hearings change. A juror that has been striped anew is excused. */
  amend(member: Member, routes: readonly Route[]): readonly Route[] {
    const own = this.#bySuspect.get(member);
    if (own) return own.verifiers.length > 0 ? reroute(routes, own.stripes, own.heard, own.feeder) : routes;
    let amended = routes;
    for (const challenge of this.#byVerifier.get(member) ?? [])
      amended = reroute(amended, challenge.stripes, judgedBy(routes, challenge), challenge.suspect.contact.id);
    return amended;
  }

  #draw(challenge: Case, wanted: number, pool: Pool): Member[] {
    const verifiers: Member[] = [];
    if (wanted === 0) return verifiers;
    let drawn = 0;
    for (const peer of shuffled(pool.routes.keys(), this.#random)) {
      const isBusy = [...(this.#byVerifier.get(peer) ?? [])].some(({ stripes, heard }) =>
        heard.some((stripe) => isHeard(challenge, { stripes, stripe })),
      );
      const isFree = !isBusy && peer !== challenge.suspect && !this.has(peer);
      const canJudge = judgedBy(pool.routes.get(peer) ?? [], challenge).length > 0;
      if (isFree && canJudge && pool.mayServe(peer)) verifiers.push(peer);
      if (verifiers.length === wanted || ++drawn === MOST_DRAWN) break;
    }
    return verifiers;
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
function judgedBy(routes: readonly Route[], challenge: Case): readonly number[] {
  const { heard } = challenge;
  const replaced = routes.filter((route) => isHeard(challenge, route));
  if (!challenge.isDistributed) return replaced.length === heard.length ? heard : [];
  if (routes.some(({ stripes }) => stripes !== challenge.stripes)) return [];
  return heard.filter((stripe) => !replaced.some((route) => route.urgent && route.stripe === stripe));
}

function isHeard(
  { stripes, heard }: Pick<Challenge, "stripes" | "heard">,
  route: Pick<Route, "stripes" | "stripe">,
): boolean {
  return route.stripes === stripes && heard.includes(route.stripe);
}
