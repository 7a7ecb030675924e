import type { Stripe } from "../../../../common/model/block.ts";
import type { Route } from "../../../../topologies/contract/topology.ts";

const CHALLENGE_MS = 5000;
const LONG_CHALLENGE = { ms: 4000, shareOfLatency: 1 / 3 };

/** The stripes that a challenge tests, out of this count of stripes. */
export interface TestedStripes {
  readonly stripes: number;
  readonly tested: readonly number[];
}

/** The ways in which a challenge depends on who chooses the edges' parents. */
export interface ChallengeRules {
  /** The least time from the loss of the suspect's children to the draw of its verifiers. */
  readonly leastDelayMs: number;
  /** Whether the source feeds a suspect when there is no store, from the upload that it keeps for one. */
  readonly maySourceFeed: boolean;
  /** Whether a verifier may be the root of a tested stripe, and so be unable to take that stripe from the suspect. */
  readonly mayVerifiersBeRoots: boolean;
  durationMs(latencyMs: number): number;
  /** The tested stripes that an edge with these routes can take from the suspect in place of its own routes. */
  verifiable(routes: readonly Route[], challenge: TestedStripes): readonly number[];
}

/** Where the registrar assigns all parents, a verifier must have one whole route on each tested stripe. */
export const AMONG_ASSIGNED_PARENTS: ChallengeRules = {
  leastDelayMs: 0,
  maySourceFeed: false,
  mayVerifiersBeRoots: false,
  durationMs: () => CHALLENGE_MS,
  verifiable: (routes, challenge) =>
    routes.filter((route) => isTested(challenge, route)).length === challenge.tested.length ? challenge.tested : [],
};

/** Where edges choose their parents, they have routes only from the cloud, and only a challenge can prove a fault. */
export const AMONG_CHOSEN_PARENTS: ChallengeRules = {
  // The draw waits for the next tick, by when other edges have taken over the suspect's roots.
  leastDelayMs: 1,
  maySourceFeed: true,
  mayVerifiersBeRoots: true,
  // The challenge must last until a withheld block is overdue, which a long latency puts off.
  durationMs: (latencyMs) => Math.max(CHALLENGE_MS, LONG_CHALLENGE.ms + LONG_CHALLENGE.shareOfLatency * latencyMs),
  verifiable: (routes, { stripes, tested }) =>
    routes.every((route) => route.stripes === stripes)
      ? tested.filter((stripe) => !routes.some((route) => route.urgent && route.stripe === stripe))
      : [],
};

export function isTested({ stripes, tested }: TestedStripes, route: Stripe): boolean {
  return route.stripes === stripes && tested.includes(route.stripe);
}
