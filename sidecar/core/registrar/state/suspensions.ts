import type { Member, MemberTable } from "./member-table.ts";

/** When more edges than this share seem to fail, the cause is a common one, and suspending them would add to it. */
const MOST_SUSPENDED_SHARE = 1 / 4;

/**
 * The edges that forward nothing for now, for one reason. There are two such sets: only `Demotion` writes `demoted`,
 * and only `LoadShedding` writes `shed`.
 */
export class Suspensions {
  readonly #members: MemberTable;
  readonly #edges = new Set<Member>();
  readonly #departed = new WeakSet<Member>();

  constructor(members: MemberTable) {
    this.#members = members;
  }

  /** The suspended edges that are still members, the latest last. */
  get edges(): Member[] {
    return [...this.#edges];
  }

  /** An edge that left while it was suspended still counts, since that explains what its children saw. */
  has(edge: Member): boolean {
    return this.#edges.has(edge) || this.#departed.has(edge);
  }

  /** Suspends an edge, unless it is suspended already or too many others are. Returns whether it did. */
  add(edge: Member): boolean {
    const most = Math.max(1, Math.floor(MOST_SUSPENDED_SHARE * this.#members.busyEdges));
    if (edge.role !== "edge" || this.has(edge) || this.#edges.size >= most) return false;
    this.#edges.add(edge);
    return true;
  }

  delete(edge: Member): void {
    this.#edges.delete(edge);
  }

  left(member: Member): void {
    if (this.#edges.delete(member)) this.#departed.add(member);
  }
}
