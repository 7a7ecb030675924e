import { TokenBucket } from "../../../../common/base/token-bucket.ts";
import type { Probes } from "../evidence/probes.ts";
import type { Demotion } from "../health/demotion.ts";
import type { Profiler } from "../health/profiler.ts";
import { silentMsOf, type Member, type MemberTable } from "../state/member-table.ts";
import type { Overloads } from "../state/overloads.ts";
import type { Membership } from "./membership.ts";

const HEARTBEAT_TIMEOUT_MS = 5000;
/** A silent peer is dropped after this long whatever the cause. gRPC's keepalive takes as long. */
const LONGEST_SILENCE_MS = 15_000;
/**
 * The budget for dropping silent edges before that, in shares of the edges that remain. When more fall silent at once
 * the cause is a common one, and their rejoining would add to it.
 */
const DROPS = { burstShare: 1 / 3, sharePerSecond: 1 / 20, least: 2 };

interface Deps {
  readonly members: MemberTable;
  readonly overloads: Overloads;
  readonly probes: Probes;
  readonly profiler: Profiler;
  readonly demotion: Demotion;
  readonly membership: Membership;
}

/** Drops the peers that have fallen silent, unless they may only be lagging or too many are being dropped. */
export class Liveness {
  readonly #deps: Deps;
  readonly #drops = new TokenBucket();

  constructor(deps: Deps) {
    this.#deps = deps;
  }

  /** Discounts a long pause of the registrar's own from every silence. An overload's longer timeout covers short ones. */
  excusePause(pauseMs: number, nowMs: number): void {
    const { members } = this.#deps;
    if (pauseMs <= HEARTBEAT_TIMEOUT_MS) return;
    for (const member of members) members.setHeardAt(member, Math.min(nowMs, member.heardAtMs + pauseMs));
  }

  checkProbes(nowMs: number): void {
    for (const member of this.#deps.probes.takeSilent(nowMs)) this.#drop(member, "it did not answer a probe", nowMs);
  }

  checkHeartbeats(nowMs: number): void {
    for (const member of [...this.#deps.members])
      if (silentMsOf(member, nowMs) > HEARTBEAT_TIMEOUT_MS) this.#drop(member, "its heartbeats stopped", nowMs);
  }

  #drop(member: Member, reason: string, nowMs: number): void {
    const { members, overloads, profiler, demotion, membership } = this.#deps;
    if (silentMsOf(member, nowMs) < LONGEST_SILENCE_MS) {
      if (overloads.mayBeLagging(member, nowMs)) return;
      const burst = Math.max(DROPS.least, DROPS.burstShare * members.edges);
      const perSecond = DROPS.sharePerSecond * members.edges;
      if (member.role === "edge" && !this.#drops.take({ burst, perSecond }, nowMs)) return;
    }
    profiler.silenced(member, nowMs);
    // The edge may come straight back, and must not be relied on at once.
    demotion.demote(member, "registrar", [], nowMs);
    membership.drop(member, reason);
  }
}
