import type { ActiveStatus, SourceStatus } from "../../../proto/generated/halocast/v1/standby.ts";
import { SUCCESSOR_WAIT_MS } from "../../../common/model/peer-timing.ts";
import { divergenceOf } from "../protocol/lineage.ts";
import { isActive, type ActiveSource, type Siblings } from "./siblings.ts";
import { precedes } from "./takeover-rules.ts";

/** How long a standby's input must have been the better one. Two feeds of one stream begin and end a little apart. */
const BETTER_INPUT_MS = 500;

/** How long a leaving source of two replicas waits for an encoder to reach its successor, before it hands over anyway. */
const ENCODER_WAIT_MS = 10_000;

/** How long an input counts as impaired after a handover. As a standby, the source needs time to find the obstacle anew. */
const IMPAIRED_MS = 60_000;

/** What an active source is to do next. */
export type ActiveMove = { type: "yield"; successor: string } | { type: "stepDown" };

/** Decides when the active source gives up its term. Times are on the source's own clock. */
export class HandoverRules {
  readonly #siblings: Siblings;
  #betterSinceMs: number | undefined;
  #impairedUntilMs = -Infinity;

  constructor(siblings: Siblings) {
    this.#siblings = siblings;
  }

  /** Whether this source has lately given up a term while its input was impaired. */
  wasImpaired(nowMs: number): boolean {
    return nowMs < this.#impairedUntilMs;
  }

  /** The standby that is best suited to take over now. */
  successor(nowMs: number): SourceStatus | undefined {
    const able = this.#siblings.live(nowMs).filter((one) => !one.active && one.isFollowing && !one.isLeaving);
    return able.sort((one, other) => (precedes(one, other) ? -1 : 1))[0];
  }

  /**
   * The unrelated active sources that must step down. If two lineages share a term, edges can move from one to the other
   * without loss, and the higher epoch simply wins. Otherwise the source with the higher epoch decides: it stays only if
   * it has as many members. So a source that has started alone behind a partition does not restart everyone's stream.
   */
  fenced(own: Omit<ActiveStatus, "fenced">, address: string, nowMs: number): string[] {
    return this.#rivals(nowMs)
      .filter((rival) => outranks({ address, active: own }, rival) && own.members >= rival.active.members)
      .map((rival) => rival.address);
  }

  /** `leavingForMs` is the time since the source was told to stop. */
  decide(own: ActiveSource, replicas: number, leavingForMs: number | undefined, nowMs: number): ActiveMove | undefined {
    const mustStepDown = (rival: ActiveSource): boolean => {
      if (areRelated(own.active, rival.active)) return outranks(rival, own);
      return outranks(own, rival)
        ? !own.active.fenced.includes(rival.address)
        : rival.active.fenced.includes(own.address);
    };
    if (this.#rivals(nowMs).some(mustStepDown)) return { type: "stepDown" };
    const best = this.successor(nowMs);
    this.#betterSinceMs = best && hasBetterInput(best, own) ? (this.#betterSinceMs ?? nowMs) : undefined;
    if (!best) return undefined;
    const hasBeenBetter = nowMs - (this.#betterSinceMs ?? nowMs) >= BETTER_INPUT_MS;
    const waitMs =
      best.input >= own.input ? 0 : best.awaitsEncoder ? (replicas - 1) * ENCODER_WAIT_MS : SUCCESSOR_WAIT_MS;
    const mustLeave = leavingForMs !== undefined && leavingForMs >= waitMs;
    if (hasBeenBetter && own.isImpaired) this.#impairedUntilMs = nowMs + IMPAIRED_MS;
    return hasBeenBetter || mustLeave ? { type: "yield", successor: best.address } : undefined;
  }

  #rivals(nowMs: number): ActiveSource[] {
    return this.#siblings.live(nowMs).filter(isActive);
  }
}

function hasBetterInput(standby: SourceStatus, own: SourceStatus): boolean {
  if (standby.input !== own.input) return standby.input > own.input;
  return own.isImpaired && !standby.isImpaired && !standby.hasSameBytes;
}

type Ranked = { readonly address: string; readonly active: Pick<ActiveStatus, "epoch"> };

function outranks(one: Ranked, other: Ranked): boolean {
  return one.active.epoch === other.active.epoch ? one.address < other.address : one.active.epoch > other.active.epoch;
}

function areRelated(one: Pick<ActiveStatus, "lineage">, other: Pick<ActiveStatus, "lineage">): boolean {
  return divergenceOf(one.lineage?.terms ?? [], other.lineage?.terms ?? []) !== undefined;
}
