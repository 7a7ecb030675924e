import type { Ban } from "../../../../proto/generated/halocast/v1/standby.ts";
import { BackoffTable } from "../../../../common/base/backoff-table.ts";
import { isOutside, type Credential } from "../../../../common/model/credential.ts";
import { MAX_PEERS } from "../../../../common/model/channel-limits.ts";

const BACKOFF = { firstMs: 600_000, longestMs: 86_400_000, memoryMs: 86_400_000 };
/** The deny list names this many edges of each kind. Older ones have no grants, and those who heard avoid them. */
export const MAX_DENIED = 256;

/** The edges that were caught cheating. Each is out for ten minutes, and twice as long each time after that. */
export class Blacklist {
  readonly #backoffs = new BackoffTable(BACKOFF);
  /** The edges that are out now, by id, the newest last. */
  readonly #current = new Map<string, Pick<Credential, "invitation" | "maxUses">>();

  /** Starts with the bans of an earlier registrar. */
  constructor(bans: readonly Ban[], nowMs: number) {
    for (const { id, invitation, maxUses, untilMs, offences } of bans) {
      this.#backoffs.restore(id, offences, untilMs);
      if (nowMs < untilMs) this.#current.set(id, { invitation, maxUses });
    }
  }

  get size(): number {
    return this.#current.size;
  }

  get newestInCluster(): string[] {
    return [...this.#current].flatMap(([id, credential]) => (isOutside(credential) ? [] : id)).slice(-MAX_DENIED);
  }

  get newestOutside(): string[] {
    return [...this.#current].flatMap(([id, credential]) => (isOutside(credential) ? id : [])).slice(-MAX_DENIED);
  }

  get newest(): string[] {
    return [...this.#current.keys()].slice(-MAX_DENIED);
  }

  /** The latest bans, for the next registrar. They include those that are over and would make another one longer. */
  bans(nowMs: number): Ban[] {
    return [...this.#backoffs.keys()].slice(-MAX_PEERS).map((id) => {
      const { invitation = "", maxUses = 0 } = this.#current.get(id) ?? {};
      const [untilMs, offences] = [this.#backoffs.untilMs(id), this.#backoffs.failures(id, nowMs)];
      return { id, invitation, maxUses, untilMs, offences };
    });
  }

  leftMs(id: string, nowMs: number): number {
    return Math.max(0, this.#backoffs.untilMs(id) - nowMs);
  }

  usesOf(invitation: string): number {
    return [...this.#current.values()].filter((other) => other.invitation === invitation).length;
  }

  /** Returns how long the edge is out for. */
  add(credential: Credential, nowMs: number): number {
    this.#current.set(credential.id, credential);
    return this.#backoffs.fail(credential.id, nowMs);
  }

  advance(nowMs: number): void {
    for (const id of this.#current.keys()) if (!this.#backoffs.isWaiting(id, nowMs)) this.#current.delete(id);
    this.#backoffs.prune(nowMs);
  }
}
