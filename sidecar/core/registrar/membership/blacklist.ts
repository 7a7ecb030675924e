import { BackoffTable } from "../../../../common/base/backoff-table.ts";
import { isOutside, type Credential } from "../../../../common/model/credential.ts";

const BACKOFF = { firstMs: 600_000, longestMs: 86_400_000, memoryMs: 86_400_000 };
/** The deny list names this many edges of each kind. Older ones have no grants, and those who heard avoid them. */
export const MAX_DENIED = 256;

/** The edges that were caught cheating. Each is out for ten minutes, and twice as long each time after that. */
export class Blacklist {
  readonly #backoffs = new BackoffTable(BACKOFF);
  /** The edges that are out now, by id, the newest last. */
  readonly #current = new Map<string, Credential>();

  get size(): number {
    return this.#current.size;
  }

  get newestInCluster(): string[] {
    return [...this.#current].flatMap(([id, credential]) => (isOutside(credential) ? [] : id)).slice(-MAX_DENIED);
  }

  get newest(): string[] {
    return [...this.#current.keys()].slice(-MAX_DENIED);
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
