import type { CubePeer } from "./cube-peer.ts";

/** A parent is avoided for this long once the link to it has failed for the third time. */
const LASTING_MS = 15_000;
/** A link counts as broken after this long. By then a parent that was itself at fault has gone or been demoted. */
const CONFIRM_MS = 1000;

/**
 * The links of the cube that do not work although both ends are healthy. The store stands in for such a parent. An edge
 * that needs the store for long, or for two parents, is cut off: it is moved to the overflow trees, which can avoid a
 * link. This class alone writes `CubePeer.isCutOff`.
 */
export class BrokenLinks {
  readonly #byChild = new Map<CubePeer, Map<string, { sinceMs: number; untilMs: number }>>();
  readonly #changed: (child: CubePeer) => void;

  constructor(changed: (child: CubePeer) => void) {
    this.#changed = changed;
  }

  has(child: CubePeer, parent: string): boolean {
    return this.#byChild.get(child)?.has(parent) ?? false;
  }

  add(child: CubePeer, parent: string, untilMs: number, nowMs: number): void {
    const parents = this.#byChild.get(child) ?? new Map<string, { sinceMs: number; untilMs: number }>();
    this.#byChild.set(child, parents.set(parent, { sinceMs: parents.get(parent)?.sinceMs ?? nowMs, untilMs }));
    this.#changed(child);
  }

  clearAvoidance(parent: string): void {
    for (const [child, parents] of this.#byChild) if (parents.delete(parent)) this.#changed(child);
  }

  forget(child: CubePeer): void {
    this.#byChild.delete(child);
  }

  /** Ends the avoidances that have expired, and decides which edges are cut off. */
  review(nowMs: number): void {
    for (const [child, parents] of this.#byChild) {
      const before = parents.size;
      for (const [parent, { untilMs }] of parents) if (untilMs <= nowMs) parents.delete(parent);
      const proven = [...parents.values()].filter(({ sinceMs }) => nowMs - sinceMs >= CONFIRM_MS);
      const isCutOff = proven.length >= 2 || proven.some(({ sinceMs, untilMs }) => untilMs - sinceMs >= LASTING_MS);
      if (parents.size < before || isCutOff !== child.isCutOff) this.#changed(child);
      child.isCutOff = isCutOff;
      if (parents.size === 0) this.#byChild.delete(child);
    }
  }
}
