import type { Forest } from "./forest.ts";
import { bringHome } from "./locality-pass.ts";
import { handBack, lift, raiseLender, type Improvement } from "./improvements.ts";
import { freePublicSlot } from "./reach.ts";
import { releasePatch } from "./remainders.ts";
import { shorten } from "./shortening.ts";

const CLOUD_LAST = [handBack, raiseLender, releasePatch, freePublicSlot];
const WITHOUT_ZONES = [lift, ...CLOUD_LAST];
const WITH_ZONES = [...CLOUD_LAST, bringHome, shorten];
/** `lift` scatters the zones, so it waits until nothing else helps. */
const SHORT_OF_HOPS = [...CLOUD_LAST, lift];

/** The search among zones costs far more than the rest. After this many rounds in which nobody moved, it runs once in as many. */
const RESTING_ROUNDS = 8;

/** The improvements to try, in order. */
export function agendaFor(forest: Forest, stillRounds: number): readonly Improvement[] {
  if (!forest.zones.matter) return WITHOUT_ZONES;
  if (!forest.keepsToZones) return SHORT_OF_HOPS;
  return stillRounds < RESTING_ROUNDS || stillRounds % RESTING_ROUNDS === 0 ? WITH_ZONES : CLOUD_LAST;
}
