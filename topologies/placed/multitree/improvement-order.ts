import type { Forest } from "./forest.ts";
import { localise } from "./locality-pass.ts";
import { offloadRoot, lift, raiseLender, type Improvement } from "./improvements.ts";
import { freePublicSlot } from "./nat-slots.ts";
import { releaseSubStripes } from "./sub-stripes.ts";
import { shorten } from "./shortening.ts";

const OFFLOADING = [offloadRoot, raiseLender, releaseSubStripes, freePublicSlot];
const WITHOUT_ZONES = [lift, ...OFFLOADING];
const WITH_ZONES = [...OFFLOADING, localise, shorten];
/** `lift` scatters the zones, so it waits until nothing else helps. */
const SHORT_OF_HOPS = [...OFFLOADING, lift];

/** The search among zones costs far more than the rest. After this many rounds in which nobody moved, it runs once in as many. */
const IDLE_ROUNDS = 8;

/** The improvements to try, in order. */
export function improvementsFor(forest: Forest, idleRounds: number): readonly Improvement[] {
  if (!forest.zones.areRelevant) return WITHOUT_ZONES;
  if (!forest.keepsToZones) return SHORT_OF_HOPS;
  return idleRounds < IDLE_ROUNDS || idleRounds % IDLE_ROUNDS === 0 ? WITH_ZONES : OFFLOADING;
}
