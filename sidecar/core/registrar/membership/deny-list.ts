import type { Settings } from "../../../../proto/generated/halocast/v1/report.ts";
import type { DenyList } from "../../../../proto/generated/halocast/v1/session.ts";
import { MAX_TOLD, type Blacklist } from "./blacklist.ts";
import { overlapMsOf } from "../../../../common/model/credential.ts";

/** The Bans that all peers are to have: what is revoked, who is blacklisted or expelled, and which authorities hold. */
export class DenyListState {
  readonly #blacklist: Blacklist;
  #denyList: DenyList;
  #generation: number;
  #rotatedAtMs = -Infinity;
  /** Peers take their time by the certificates that they hold, which an edit of the lifetime does not shorten. */
  #overlapMs: number;

  constructor(blacklist: Blacklist, generation: number, { revoked, certificateLifetimeMs }: Settings) {
    this.#blacklist = blacklist;
    this.#generation = generation;
    this.#overlapMs = overlapMsOf(certificateLifetimeMs);
    this.#denyList = { revoked, blacklisted: [], demoted: [], generation, leastGeneration: generation };
  }

  get denyList(): DenyList {
    return this.#denyList;
  }

  rotate(generation: number, nowMs: number): void {
    this.#generation = generation;
    this.#rotatedAtMs = nowMs;
  }

  /** Returns whether the Bans have changed. */
  review({ revoked, certificateLifetimeMs }: Settings, demoted: readonly string[], nowMs: number): boolean {
    const generation = this.#generation;
    this.#overlapMs = Math.max(this.#overlapMs, overlapMsOf(certificateLifetimeMs));
    const isOverlapOver = nowMs - this.#rotatedAtMs >= this.#overlapMs;
    const leastGeneration = isOverlapOver ? generation : this.#denyList.leastGeneration;
    const before = this.#denyList;
    const edges = { blacklisted: this.#blacklist.newest, demoted: demoted.slice(-MAX_TOLD) };
    this.#denyList = { revoked, ...edges, generation, leastGeneration };
    return JSON.stringify(before) !== JSON.stringify(this.#denyList);
  }
}
