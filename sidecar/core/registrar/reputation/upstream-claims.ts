import type { Member } from "../state/member-table.ts";

/** Complaints and grievances come every second while blocks are missing. */
const RECENT_MS = 2500;
/** A parent's own patience with a block may outlast its child's by this much. */
const PATIENCE_MS = 900;
/** An edge that has been found out keeps that name through a change of its neighbours. */
const MEMORY_MS = 8000;

/** How an edge has lately stood with one of its parents. */
interface Relation {
  complainedAtMs: number;
  /** The first and the last of a run of times that the parent has contradicted it. */
  sinceMs: number;
  atMs: number;
}

/**
 * Tests the excuse of an edge that says it lacked blocks which its own parent sent in good time. An honest one would
 * have complained of that parent.
 */
export class UpstreamClaims {
  readonly #relations = new WeakMap<Member, Map<string, Relation>>();
  readonly #feignedAtMs = new WeakMap<Member, number>();

  complained(edge: Member, parent: string, nowMs: number): void {
    this.#relation(edge, parent, nowMs).complainedAtMs = nowMs;
  }

  /** Whether it has lately gone on lacking blocks with no excuse. */
  isFeigned(edge: Member, nowMs: number): boolean {
    return nowMs - (this.#feignedAtMs.get(edge) ?? -Infinity) <= MEMORY_MS;
  }

  /** One that `quarrels` has blamed parent after parent, and its complaints excuse nothing. */
  contradicted(edge: Member, parent: string, quarrels: boolean, nowMs: number): void {
    const relation = this.#relation(edge, parent, nowMs);
    if (!quarrels && nowMs - relation.complainedAtMs <= RECENT_MS) return;
    if (nowMs - relation.atMs > RECENT_MS) relation.sinceMs = nowMs;
    relation.atMs = nowMs;
    if (nowMs - relation.sinceMs >= PATIENCE_MS) this.#feignedAtMs.set(edge, nowMs);
  }

  #relation(edge: Member, parent: string, nowMs: number): Relation {
    const relations = this.#relations.get(edge) ?? new Map<string, Relation>();
    for (const [id, { complainedAtMs, atMs }] of relations)
      if (nowMs - Math.max(complainedAtMs, atMs) > RECENT_MS) relations.delete(id);
    const relation = relations.get(parent) ?? { complainedAtMs: -Infinity, sinceMs: nowMs, atMs: -Infinity };
    this.#relations.set(edge, relations.set(parent, relation));
    return relation;
  }
}
