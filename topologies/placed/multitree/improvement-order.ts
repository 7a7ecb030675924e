import type { Forest } from "./forest.ts";
import { localise } from "./locality-pass.ts";
import { offloadRoot, lift, raiseLender, type Improvement } from "./improvements.ts";
import { freePublicSlot } from "./nat-slots.ts";
import { releaseSubStripes } from "./sub-stripes.ts";
import { shorten } from "./shortening.ts";

/** The improvements that take children off the cloud. */
export const OFFLOADING = [offloadRoot, raiseLender, releaseSubStripes, freePublicSlot];
const WITHOUT_ZONES = [lift, ...OFFLOADING];
const WITH_ZONES = [...OFFLOADING, localise, shorten];
/** The order while the hop limit wastes slots. `lift` scatters the zones, so it comes last. */
const SHORT_OF_HOPS = [...OFFLOADING, lift];

/** After this many rounds without a move, the costly zone improvements run only once in as many rounds. */
const IDLE_ROUNDS = 8;

/** The improvements to try, in order. */
export function improvementsFor(forest: Forest, idleRounds: number): readonly Improvement[] {
  if (!forest.zones.areRelevant) return WITHOUT_ZONES;
  if (!forest.keepsToZones) return SHORT_OF_HOPS;
  return idleRounds < IDLE_ROUNDS || idleRounds % IDLE_ROUNDS === 0 ? WITH_ZONES : OFFLOADING;
}
