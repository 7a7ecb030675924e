import type { Demand } from "../../../../proto/generated/halocast/v1/demand.ts";
import { TokenBucket } from "../../../../common/base/token-bucket.ts";
import type { Placement } from "../placement/placement.ts";
import { PerMember, type Member, type MemberTable } from "../state/member-table.ts";

/** Limits how often an edge changes its demand, because each change moves other peers. It allows for a viewer who zaps. */
const CHANGES = { burst: 20, perSecond: 1 };

/** Why a Demand from the wire cannot be used, if it cannot. */
export function demandProblem({ uploadShare, lookBackMs = 0 }: Demand): string | undefined {
  if (!(uploadShare >= 0 && uploadShare <= 1)) return "its share of the upload is not from 0 to 1";
  return lookBackMs >= 0 ? undefined : "its look-back is not a duration";
}

/**
 * Applies the edges' changes of demand. A change beyond the rate limit waits, and gives way to any later one. Waking never
 * waits, since an edge can wake only as often as it is allowed to go idle.
 */
export class Demands {
  readonly #members: MemberTable;
  readonly #placement: Placement;
  readonly #limits = new PerMember(() => new TokenBucket());
  readonly #waiting = new Map<Member, Demand>();

  constructor(members: MemberTable, placement: Placement) {
    this.#members = members;
    this.#placement = placement;
  }

  hear(edge: Member, demand: Demand, nowMs: number): void {
    const wakes = demand.isWatched && edge.demand?.isWatched === false;
    if (!this.#limits.of(edge).take(CHANGES, nowMs) && !wakes) return void this.#waiting.set(edge, demand);
    this.#waiting.delete(edge);
    this.#members.setDemand(edge, demand);
    this.#placement.update(edge, nowMs);
  }

  advance(nowMs: number): void {
    for (const [edge, demand] of this.#waiting) {
      if (this.#members.has(edge)) this.hear(edge, demand, nowMs);
      else this.#waiting.delete(edge);
    }
  }
}
