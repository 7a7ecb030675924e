/** A parent is often slow only for a moment, and its upload is wasted for as long as its children avoid it. */
const FIRST_MS = 4000;
const LONGEST_MS = 64_000;
/** A link that has worked for this long starts with a clean record. */
const MEMORY_MS = 120_000;

/** How long one child avoids each parent that has failed it: twice as long each time that it happens again. */
export class ParentBackoff {
  readonly #byParent = new Map<string, { durationMs: number; untilMs: number }>();

  /** Whether that parent has failed the child lately. */
  remembers(parent: string, nowMs: number): boolean {
    return nowMs - (this.#byParent.get(parent)?.untilMs ?? -Infinity) <= MEMORY_MS;
  }

  has(parent: string, nowMs: number): boolean {
    return nowMs < (this.#byParent.get(parent)?.untilMs ?? -Infinity);
  }

  /** Returns when the child may try the parent again. */
  add(parent: string, nowMs: number): number {
    for (const id of this.#byParent.keys()) if (!this.remembers(id, nowMs)) this.#byParent.delete(id);
    const last = this.#byParent.get(parent);
    if (last && nowMs < last.untilMs) return last.untilMs;
    const durationMs = last ? Math.min(LONGEST_MS, 2 * last.durationMs) : FIRST_MS;
    this.#byParent.set(parent, { durationMs, untilMs: nowMs + durationMs });
    return nowMs + durationMs;
  }
}
