import type { Settings } from "../../../../proto/generated/halocast/v1/report.ts";
import type { DenyList } from "../../../../proto/generated/halocast/v1/session.ts";
import { overlapMsOf } from "../../../../common/model/credential.ts";
import type { Member } from "../state/member-table.ts";
import { MAX_DENIED, type Blacklist } from "./blacklist.ts";

type DenySettings = Pick<Settings, "revoked" | "certificateLifetimeMs">;

/** Keeps the deny list that all peers get: what is revoked, who is blacklisted or demoted, and which authorities hold. */
export class DenyListState {
  readonly #blacklist: Pick<Blacklist, "newest">;
  #current: DenyList;
  #generation: number;
  #rotatedAtMs: number;
  /** The longest overlap so far. Peers renew by the certificates that they hold, which an edit does not shorten. */
  #overlapMs: number;

  /** An earlier registrar's list may be in the overlap of two authorities, which then begins again. */
  constructor(
    blacklist: Pick<Blacklist, "newest">,
    generation: number,
    settings: DenySettings,
    earlier: DenyList | undefined,
    nowMs: number,
  ) {
    const { revoked, certificateLifetimeMs } = settings;
    const leastGeneration = Math.min(generation, earlier?.leastGeneration ?? generation);
    this.#blacklist = blacklist;
    this.#generation = generation;
    this.#rotatedAtMs = nowMs;
    this.#overlapMs = overlapMsOf(certificateLifetimeMs);
    this.#current = { revoked, blacklisted: blacklist.newest, demoted: [], generation, leastGeneration };
  }

  get current(): DenyList {
    return this.#current;
  }

  rotate(generation: number, nowMs: number): void {
    this.#generation = generation;
    this.#rotatedAtMs = nowMs;
  }

  /** Brings the deny list up to date, and returns whether it has changed. */
  update({ revoked, certificateLifetimeMs }: DenySettings, demoted: readonly Member[], nowMs: number): boolean {
    const generation = this.#generation;
    this.#overlapMs = Math.max(this.#overlapMs, overlapMsOf(certificateLifetimeMs));
    const isOverlapOver = nowMs - this.#rotatedAtMs >= this.#overlapMs;
    const leastGeneration = isOverlapOver ? generation : this.#current.leastGeneration;
    const before = this.#current;
    const demotedIds = demoted.slice(-MAX_DENIED).map(({ contact }) => contact.id);
    this.#current = { revoked, blacklisted: this.#blacklist.newest, demoted: demotedIds, generation, leastGeneration };
    return JSON.stringify(before) !== JSON.stringify(this.#current);
  }
}
