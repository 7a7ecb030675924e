import { backoffMs } from "../../../../common/base/backoff.ts";

const BACKOFF = { firstMs: 5000, longestMs: 600_000 };
/** A fault that takes long to find is not tried again so soon. */
const GRAVE_DOUBLINGS = 4;
/** An edge that has worked for this long since its last expulsion starts with a clean record. */
const MEMORY_MS = 600_000;

/**
 * The edges that were found failing. An expelled edge still gets the stream, but forwards nothing until its backoff is
 * over, which doubles each time. The record goes by name, so joining again does not clear it.
 */
export class DemotionBackoff {
  readonly #records = new Map<string, { count: number; atMs: number; untilMs: number }>();
  readonly #serving = new Set<string>();

  has(id: string): boolean {
    return this.#serving.has(id);
  }

  /** Returns the backoff, and how many came before it. */
  add(id: string, nowMs: number, isGrave = false): { forMs: number; earlier: number } {
    const earlier = this.#records.get(id)?.count ?? 0;
    const forMs = backoffMs(BACKOFF, earlier + (isGrave ? GRAVE_DOUBLINGS : 0));
    this.#records.set(id, { count: earlier + 1, atMs: isGrave ? -Infinity : nowMs, untilMs: nowMs + forMs });
    this.#serving.add(id);
    return { forMs, earlier };
  }

  /** Strikes an edge's latest expulsion from its record, if that began since then and was not grave. Returns whether it did. */
  annul(id: string, sinceMs: number): boolean {
    const record = this.#records.get(id);
    if (!record || record.atMs < sinceMs) return false;
    this.#records.set(id, { count: record.count - 1, atMs: -Infinity, untilMs: record.atMs });
    this.#serving.delete(id);
    return true;
  }

  /** The edges whose backoff has ended since the last call. */
  takeEnded(nowMs: number): string[] {
    const ended: string[] = [];
    for (const [id, { untilMs }] of this.#records) {
      if (nowMs >= untilMs && this.#serving.delete(id)) ended.push(id);
      if (nowMs - untilMs > MEMORY_MS) this.#records.delete(id);
    }
    return ended;
  }
}
