import type { CubePeer } from "./cube-peer.ts";

/** A separation is this long when the link has failed for the third time. */
const LASTING_MS = 15_000;
/** By then a parent that was at fault itself has gone, or been expelled. */
const CONFIRM_MS = 1000;

/**
 * The links of the cube that do not work, although both ends are well. The store stands in for such a parent. An edge
 * that needs it for long, or for two parents, is cut off: it is better placed in the trees, which can avoid a link.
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
