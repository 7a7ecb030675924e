import type { DenyList } from "../../../../proto/generated/halocast/v1/session.ts";
import { BackoffTable } from "../../../../common/base/backoff-table.ts";

const BACKOFF = { firstMs: 5000, longestMs: 600_000, memoryMs: 600_000, maxKeys: 1024 };

/** The edges that one edge will not link to, on its own evidence or because of the registrar's deny list. */
export class AvoidedPeers {
  readonly #backoffs = new BackoffTable(BACKOFF);
  #denied = new Set<string>();
  #demoted = new Set<string>();

  has(id: string, nowMs: number): boolean {
    return this.#denied.has(id) || this.#backoffs.isWaiting(id, nowMs);
  }

  /** A demoted edge may be a child, but not a parent. */
  isDemoted(id: string): boolean {
    return this.#demoted.has(id);
  }

  add(id: string, nowMs: number): void {
    this.#backoffs.fail(id, nowMs);
  }

  /** Gives a cheat the longest backoff at once. */
  addCheat(id: string, nowMs: number): void {
    this.#backoffs.fail(id, nowMs, () => BACKOFF.longestMs);
  }

  /** Takes a new deny list, and returns the edges other than `self` whose state it changes. */
  update(denyList: DenyList, self: string, nowMs: number): Record<"denied" | "demoted" | "restored", string[]> {
    const others = (ids: string[]): Set<string> => new Set(ids.filter((id) => id !== self));
    const without = (some: Set<string>, known: Set<string>): string[] => [...some].filter((id) => !known.has(id));
    const [denied, demoted] = [others([...denyList.revoked, ...denyList.blacklisted]), others(denyList.demoted)];
    const changes = {
      denied: without(denied, this.#denied),
      demoted: without(demoted, this.#demoted),
      restored: without(this.#demoted, demoted),
    };
    // A deny list names only the latest cheats, and one that it no longer names may still be blacklisted for long.
    for (const id of without(others(denyList.blacklisted), this.#denied)) this.addCheat(id, nowMs);
    [this.#denied, this.#demoted] = [denied, demoted];
    return changes;
  }
}
