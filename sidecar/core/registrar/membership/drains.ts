import type { Role } from "../../../../common/model/role.ts";
import type { Entry } from "./member-table.ts";

/** Long enough for a pod to be scheduled and started on a node that has the image. */
export const SUCCESSION_MS = 20_000;

/**
 * Cloud pods that were told to stop by someone other than the operator, as when their node is drained. Each works on
 * until another of its role has taken over, so a store and its angels can be evicted together at no cost to viewers.
 */
export class Succession {
  /** When each must go anyway, the earliest first. */
  readonly #waiting = new Map<Entry, number>();

  wait(entry: Entry, nowMs: number): void {
    if (!this.#waiting.has(entry)) this.#waiting.set(entry, nowMs + SUCCESSION_MS);
  }

  forget(entry: Entry): void {
    this.#waiting.delete(entry);
  }

  /** The pod that a newcomer of this role relieves. */
  relievedBy(role: Role): Entry | undefined {
    return [...this.#waiting.keys()].find((entry) => entry.role === role);
  }

  overdue(nowMs: number): Entry[] {
    return [...this.#waiting].flatMap(([entry, byMs]) => (nowMs >= byMs ? [entry] : []));
  }
}
