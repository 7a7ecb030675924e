import { backoffMs } from "../../../../common/base/backoff.ts";
import { isOutside, type Credential } from "../../../../common/model/credential.ts";

const TERM = { firstMs: 600_000, longestMs: 86_400_000 };
const MEMORY_MS = 86_400_000;
/** Peers are told of this many. The others have no grants, and the edges that heard of them shun them. */
export const MAX_TOLD = 256;

/** The edges that were caught cheating. Each is out for ten minutes, and twice as long each time after that. */
export class Blacklist {
  readonly #records = new Map<string, { count: number; untilMs: number }>();
  /** Those who are out now, the newest last. */
  readonly #serving = new Map<string, Credential>();

  get size(): number {
    return this.#serving.size;
  }

  get newestInCluster(): string[] {
    return [...this.#serving].flatMap(([id, credential]) => (isOutside(credential) ? [] : id)).slice(-MAX_TOLD);
  }

  get newest(): string[] {
    return [...this.#serving.keys()].slice(-MAX_TOLD);
  }

  leftMs(id: string, nowMs: number): number {
    return Math.max(0, (this.#records.get(id)?.untilMs ?? nowMs) - nowMs);
  }

  countOf(invitation: string): number {
    return [...this.#serving.values()].filter((other) => other.invitation === invitation).length;
  }

  /** Returns the term. */
  add(credential: Credential, nowMs: number): number {
    const { id } = credential;
    const earlier = this.#records.get(id)?.count ?? 0;
    const forMs = backoffMs(TERM, earlier);
    this.#records.set(id, { count: earlier + 1, untilMs: nowMs + forMs });
    this.#serving.set(id, credential);
    return forMs;
  }

  advance(nowMs: number): void {
    for (const [id, { untilMs }] of this.#records) {
      if (nowMs >= untilMs) this.#serving.delete(id);
      if (nowMs - untilMs > MEMORY_MS) this.#records.delete(id);
    }
  }
}
