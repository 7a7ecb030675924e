import { backoffMs } from "../../backoff.ts";

const BACKOFF = { firstMs: 5000, longestMs: 600_000 };
/** A fault that takes long to find is not tried again so soon. */
const GRAVE_DOUBLINGS = 4;
/** An edge that has worked for this long since its last expulsion starts with a clean record. */
const MEMORY_MS = 600_000;

/**
 * The edges that were found failing. An expelled edge still gets the stream, but forwards nothing until its backoff is
 * over, which doubles each time. The record goes by name, so joining again does not clear it.
 */
export class Expulsions {
  readonly #records = new Map<string, { count: number; untilMs: number }>();
  readonly #serving = new Set<string>();

  has(id: string): boolean {
    return this.#serving.has(id);
  }

  /** Returns the backoff, and how many came before it. */
  add(id: string, nowMs: number, isGrave = false): { forMs: number; earlier: number } {
    const earlier = this.#records.get(id)?.count ?? 0;
    const forMs = backoffMs(BACKOFF, earlier + (isGrave ? GRAVE_DOUBLINGS : 0));
    this.#records.set(id, { count: earlier + 1, untilMs: nowMs + forMs });
    this.#serving.add(id);
    return { forMs, earlier };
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
