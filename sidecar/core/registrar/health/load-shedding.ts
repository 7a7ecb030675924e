import { backoffMs, jittered } from "../../../../common/base/backoff.ts";
import type { Random } from "../../../../common/base/random.ts";
import type { Overloads } from "../state/overloads.ts";
import type { Member, MemberTable } from "../state/member-table.ts";
import type { Placement } from "../placement/placement.ts";
import type { Finding } from "../state/actions.ts";

/** An edge with nothing to forward stops lagging, so it gets its children back ever later if the overload recurs. */
const BACKOFF = { firstMs: 4000, longestMs: 120_000 };
/** An edge that has forwarded for this long since its last relief starts with a clean record. */
const MEMORY_MS = 120_000;
/** An edge whose lags last and reach this length is relieved without a complaint. */
const LONG_LAG_MS = 400;
/** When more edges than this are short of CPU, moving their children would only overload the rest. */
const MOST_RELIEVED_SHARE = 1 / 4;

export interface LoadSheddingHost {
  readonly members: MemberTable;
  readonly placement: Placement;
  readonly overloads: Overloads;
  readonly random: Random;
  found(finding: Finding): void;
}

/**
 * Takes the children away from an edge that is too short of CPU to serve them, and gives them back when it has recovered.
 * Unlike an expulsion this is no penalty: other edges are not told, and the edge's upload is not cut.
 */
export class LoadShedding {
  readonly #host: LoadSheddingHost;
  /** By name, so that joining again does not clear the backoff. */
  readonly #records = new Map<string, { count: number; untilMs: number }>();
  readonly #relieved = new Set<Member>();

  constructor(host: LoadSheddingHost) {
    this.#host = host;
  }

  get edges(): ReadonlySet<Member> {
    return this.#relieved;
  }

  /**
   * Returns whether a shortage of CPU explains why a child waits for this parent, so that neither is to be blamed. If the
   * shortage is the parent's alone, and has lasted, the parent is relieved.
   */
  explains(child: Member, parent: Member, nowMs: number): boolean {
    const { overloads } = this.#host;
    if (overloads.excuses(child, nowMs)) return true;
    if (!overloads.has(parent, nowMs)) return false;
    if (overloads.isLasting(parent, nowMs)) this.relieve(parent, nowMs);
    return true;
  }

  /** An edge that keeps lagging for long delays all below it, even where the latency is so long that none complains. */
  lagged(edge: Member, lagMs: number, nowMs: number): void {
    const { overloads } = this.#host;
    if (edge.isShed || !edge.heartbeat?.children || lagMs < LONG_LAG_MS) return;
    if (overloads.isLasting(edge, nowMs) && !overloads.wasFoundWidespread) this.relieve(edge, nowMs);
  }

  relieve(edge: Member, nowMs: number): void {
    const { members, placement, random } = this.#host;
    const most = Math.max(1, Math.floor(MOST_RELIEVED_SHARE * members.edges));
    if (edge.role !== "edge" || edge.isShed || this.#relieved.size >= most) return;
    const { id } = edge.contact;
    const earlier = this.#records.get(id)?.count ?? 0;
    this.#records.set(id, { count: earlier + 1, untilMs: nowMs + jittered(backoffMs(BACKOFF, earlier), random) });
    this.#relieved.add(edge);
    edge.isShed = true;
    this.#host.found({ type: "shed", id });
    placement.hurry();
    placement.update(edge);
  }

  left(member: Member): void {
    this.#relieved.delete(member);
  }

  /** Ends the reliefs whose backoff and whose overload are both over. */
  advance(nowMs: number): void {
    const { members, placement, overloads } = this.#host;
    for (const [id, record] of this.#records) {
      const edge = members.byId(id);
      if (edge?.isShed && overloads.has(edge, nowMs)) record.untilMs = Math.max(record.untilMs, nowMs);
      else if (edge?.isShed && nowMs >= record.untilMs) {
        this.#relieved.delete(edge);
        edge.isShed = false;
        placement.update(edge);
      } else if (nowMs - record.untilMs > MEMORY_MS) this.#records.delete(id);
    }
  }
}
