/** A request that still waits for its block after this long is refused. */
export const HOLD_MS = 4000;
/** The most requests that one child may have waiting. */
export const MAX_HELD = 512;

/** Answers a held request as if it had just come: with its block if that is here, and otherwise with a refusal. */
export type Resume = (nowMs: number) => void;

interface Held {
  readonly lapsesAtMs: number;
  readonly resume: Resume;
}

/**
 * A supplier's side of early requests, which are for blocks that it does not have yet.
 * Invariant: each is resumed exactly once: when its block arrives, its child withdraws it or leaves, or it lapses.
 */
export class HeldRequests {
  /** By child and sequence, oldest first. It has an entry for each child, and for no other edge. */
  readonly #byChild = new Map<string, Map<number, Held>>();
  /** The requests of edges that are no longer children. */
  #orphans: Held[] = [];
  #sweepAtMs = Infinity;

  setChildren(ids: readonly string[]): void {
    for (const [id, requests] of this.#byChild) {
      if (ids.includes(id)) continue;
      this.#orphans.push(...requests.values());
      this.#byChild.delete(id);
    }
    for (const id of ids) if (!this.#byChild.has(id)) this.#byChild.set(id, new Map());
  }

  /** Holds a request. It refuses one that is not a child's, is a duplicate, or is beyond the child's limit. */
  hold(id: string, sequence: number, resume: Resume, nowMs: number): boolean {
    const requests = this.#byChild.get(id);
    if (!requests || requests.has(sequence) || requests.size >= MAX_HELD) return false;
    requests.set(sequence, { lapsesAtMs: nowMs + HOLD_MS, resume });
    this.#sweepAtMs = Math.min(this.#sweepAtMs, nowMs + HOLD_MS);
    return true;
  }

  arrived(sequence: number, nowMs: number): void {
    for (const requests of this.#byChild.values()) resumeOne(requests, sequence, nowMs);
  }

  withdraw(id: string, sequences: readonly number[], nowMs: number): void {
    const requests = this.#byChild.get(id);
    if (requests) for (const sequence of sequences.slice(0, MAX_HELD)) resumeOne(requests, sequence, nowMs);
  }

  /** Returns when to call again. */
  advance(nowMs: number): number {
    if (this.#orphans.length > 0) for (const { resume } of this.#orphans.splice(0)) resume(nowMs);
    if (nowMs < this.#sweepAtMs) return this.#sweepAtMs;
    this.#sweepAtMs = Infinity;
    for (const requests of this.#byChild.values()) {
      for (const [sequence, { lapsesAtMs }] of requests) {
        if (lapsesAtMs <= nowMs) resumeOne(requests, sequence, nowMs);
        else this.#sweepAtMs = Math.min(this.#sweepAtMs, lapsesAtMs);
      }
    }
    return this.#sweepAtMs;
  }
}

function resumeOne(requests: Map<number, Held>, sequence: number, nowMs: number): void {
  const held = requests.get(sequence);
  requests.delete(sequence);
  held?.resume(nowMs);
}
