import { carries } from "../block.ts";
import type { Links } from "./links.ts";
import type { Entry, Roster } from "./roster.ts";

/** By then any fault above an edge has been found, and the edge has another parent. */
const UNEXCUSED_MS = 2500;
/** Grievances come every second while blocks are missing. */
const RECENT_MS = 2500;
/** A new parent may need this long to connect and catch up. */
const SETTLING_MS = 2000;

interface Famine {
  /** The last time that it had an excuse, or else the first that it lacked a block. */
  excusedAtMs: number;
  atMs: number;
}

/** Tests the excuse of a parent that says it lacks the blocks which it owes. Whatever starves it must show elsewhere. */
export class Famines {
  readonly #roster: Roster;
  readonly #links: Links;
  readonly #famines = new WeakMap<Entry, Famine>();
  /** For each parent, the last two children to miss its blocks. */
  readonly #missed = new WeakMap<Entry, { child: Entry; atMs: number }[]>();

  constructor(roster: Roster, links: Links) {
    this.#roster = roster;
    this.#links = links;
  }

  /** A child says that it is missing this parent's blocks. */
  missed(child: Entry, parent: Entry, nowMs: number): void {
    const others = (this.#missed.get(parent) ?? []).filter((one) => one.child !== child);
    this.#missed.set(parent, [...others.slice(-1), { child, atMs: nowMs }]);
  }

  /** The parent lacks a block. Returns whether it has long had no excuse. A new parent is none for one that `quarrels`. */
  lacked(parent: Entry, sequence: number, quarrels: boolean, nowMs: number): boolean {
    const known = this.#famines.get(parent);
    const famine = known && nowMs - known.atMs <= RECENT_MS ? known : { excusedAtMs: nowMs, atMs: nowMs };
    if (this.#isExcused(parent, sequence, quarrels, nowMs)) famine.excusedAtMs = nowMs;
    famine.atMs = nowMs;
    this.#famines.set(parent, famine);
    return nowMs - famine.excusedAtMs >= UNEXCUSED_MS;
  }

  #isExcused(edge: Entry, sequence: number, quarrels: boolean, nowMs: number): boolean {
    const above = this.#roster.byId(edge.assigned?.find((feed) => carries(feed, sequence))?.parent?.id ?? "");
    if (!above || above.role === "store") return true;
    const isRecent = ({ atMs }: { atMs: number }): boolean => nowMs - atMs <= RECENT_MS;
    const isNew = nowMs - (this.#links.childrenOf(above).get(edge)?.sinceMs ?? nowMs) < SETTLING_MS;
    const failsOthers = this.#missed.get(above)?.some((one) => one.child !== edge && isRecent(one)) ?? false;
    return (isNew && !quarrels) || failsOthers || isRecent(this.#famines.get(above) ?? { atMs: -Infinity });
  }
}
