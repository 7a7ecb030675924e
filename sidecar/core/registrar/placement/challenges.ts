import { shuffled, type Random } from "../../../../common/base/random.ts";
import { SetMap } from "../../../../common/base/set-map.ts";
import { slotsIn } from "../../../../common/model/slots.ts";
import type { Route } from "../../../../topologies/contract/topology.ts";
import type { Member } from "../state/member-table.ts";
import { isTested, type ChallengeRules, type TestedStripes } from "./challenge-rules.ts";

const VERIFIERS = 8;
/** The store sends a suspect no more than this share of the stream. */
const MOST_SHARE = 1 / 3;
/** Bounds the draw, in which some edges turn out to be unfit. */
const MOST_DRAWN = 32 * VERIFIERS;

export interface ChallengeRequest {
  readonly suspect: Member;
  /** The upload that the suspect is to show. With none, the suspect gets no verifiers. */
  readonly streams: number;
  readonly stripes: number;
  /** The peer that feeds the suspect, if not the store. */
  readonly feeder: string | undefined;
  readonly rules: ChallengeRules;
}

interface Challenge extends ChallengeRequest, TestedStripes {
  readonly verifiers: Member[];
}

/** The peers that verifiers are drawn from, each with its routes in the topology. */
export interface Candidates {
  readonly routes: ReadonlyMap<Member, readonly Route[]>;
  readonly edges: number;
  isFit(peer: Member): boolean;
}

/**
 * The routes of the open challenges, which are laid over those of any topology. The store feeds a suspect a few stripes,
 * and verifiers drawn at random take those from the suspect, up to its published upload. The suspect then cannot blame
 * its own parent, and no liar can choose to be a verifier.
 *
 * Invariant: no edge verifies the same stripe in two challenges.
 */
export class Challenges {
  readonly #random: Random;
  readonly #bySuspect = new Map<Member, Challenge>();
  readonly #byVerifier = new SetMap<Member, Challenge>();

  constructor(random: Random) {
    this.#random = random;
  }

  has(suspect: Member): boolean {
    return this.#bySuspect.has(suspect);
  }

  /** The most copies of the stream that a suspect's verifiers take from it. */
  streamsOf(suspect: Member): number | undefined {
    const challenge = this.#bySuspect.get(suspect);
    return challenge && (challenge.verifiers.length * challenge.tested.length) / challenge.stripes;
  }

  /** Draws the verifiers of a suspect that has none yet, and returns them. */
  open(request: ChallengeRequest, candidates: Candidates): readonly Member[] {
    const { suspect, streams, stripes, rules } = request;
    const slots = slotsIn(streams, stripes);
    // In a small swarm each edge is the root of some stripe, and with more stripes tested it has others to verify.
    const leastEach = rules.mayVerifiersBeRoots ? Math.floor(slots / candidates.edges) : 0;
    const each = Math.max(Math.round(slots / VERIFIERS), leastEach);
    const count = Math.max(1, Math.min(each, Math.floor(MOST_SHARE * stripes)));
    const wanted = Math.min(VERIFIERS, Math.floor(slots / count));
    const first = Math.floor(this.#random() * stripes);
    const drawFrom = (step: number): Challenge => {
      const tested = Array.from({ length: count }, (_, index) => (first + step + index) % stripes);
      return this.#draw({ ...request, tested, verifiers: [] }, wanted, candidates);
    };
    let challenge: Challenge | undefined;
    // A quorum may need every other edge of such a swarm, so the stripes are tested that most edges can verify.
    for (let step = 0; rules.mayVerifiersBeRoots && candidates.edges <= VERIFIERS && step < stripes; step++) {
      const other = drawFrom(step);
      if (other.verifiers.length > (challenge?.verifiers.length ?? 0)) challenge = other;
    }
    challenge ??= drawFrom(0);
    this.#bySuspect.set(suspect, challenge);
    for (const verifier of challenge.verifiers) this.#byVerifier.add(verifier, challenge);
    return challenge.verifiers;
  }

  /** Ends a challenge, and returns its verifiers. */
  close(suspect: Member): readonly Member[] {
    const challenge = this.#bySuspect.get(suspect);
    if (!challenge) return [];
    this.#bySuspect.delete(suspect);
    for (const verifier of challenge.verifiers) this.#byVerifier.delete(verifier, challenge);
    return challenge.verifiers;
  }

  /** A peer's routes, as the challenges change them. A verifier whose count of stripes has changed keeps its own. */
  amend(member: Member, routes: readonly Route[]): readonly Route[] {
    const own = this.#bySuspect.get(member);
    if (own) return own.verifiers.length > 0 ? reroute(routes, own, own.feeder) : routes;
    let amended = routes;
    for (const challenge of this.#byVerifier.get(member)) {
      const { suspect, stripes, rules } = challenge;
      amended = reroute(amended, { stripes, tested: rules.verifiable(routes, challenge) }, suspect.contact.id);
    }
    return amended;
  }

  /** Adds up to `wanted` verifiers to a challenge, and returns the challenge. */
  #draw(challenge: Challenge, wanted: number, candidates: Candidates): Challenge {
    const { suspect, verifiers, rules } = challenge;
    if (wanted === 0) return challenge;
    let drawn = 0;
    for (const peer of shuffled(candidates.routes.keys(), this.#random)) {
      const isBusy = [...this.#byVerifier.get(peer)].some(({ stripes, tested }) =>
        tested.some((stripe) => isTested(challenge, { stripes, stripe })),
      );
      const isFree = !isBusy && peer !== suspect && !this.has(peer);
      const canVerify = rules.verifiable(candidates.routes.get(peer) ?? [], challenge).length > 0;
      if (isFree && canVerify && candidates.isFit(peer)) verifiers.push(peer);
      if (verifiers.length === wanted || ++drawn === MOST_DRAWN) break;
    }
    return challenge;
  }
}

function reroute(routes: readonly Route[], { stripes, tested }: TestedStripes, parent: string | undefined): Route[] {
  const others = routes.filter((route) => !isTested({ stripes, tested }, route));
  return [...tested.map((stripe) => ({ stripes, stripe, parent, urgent: false })), ...others];
}
