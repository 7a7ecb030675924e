import type { LinkMonitor } from "./link-monitor.ts";

/**
 * How long a link may stay unwell. While no other parent is prompt the edge's own downlink may be at fault, and new
 * parents would only add to its queue; but it may also have just the one parent.
 */
const PATIENCE_MS = { alone: 1000, besideOthers: 200 };

/** Decides when an edge gives up a parent of its own choice, with no leader and no registrar to ask. */
export class ParentTimeout {
  readonly #unwellSinceMs = new WeakMap<LinkMonitor, number>();

  recovered(watch: LinkMonitor): void {
    this.#unwellSinceMs.delete(watch);
  }

  /** Notes that a link is late, silent or lossy, and returns whether that has lasted too long. */
  isHopeless(watch: LinkMonitor, isOtherPrompt: boolean, nowMs: number): boolean {
    const sinceMs = this.#unwellSinceMs.get(watch) ?? nowMs;
    this.#unwellSinceMs.set(watch, sinceMs);
    return nowMs - sinceMs >= (isOtherPrompt ? PATIENCE_MS.besideOthers : PATIENCE_MS.alone);
  }
}
