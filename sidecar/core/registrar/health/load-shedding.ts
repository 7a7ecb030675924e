import { backoffMs, jittered } from "../../../../common/base/backoff.ts";
import type { Random } from "../../../../common/base/random.ts";
import type { Overloads } from "./overloads.ts";
import type { Entry, Roster } from "../membership/member-table.ts";
import type { Seating } from "../placement/placement.ts";
import type { Finding } from "./demotion.ts";

/** An edge with nothing to forward stops lagging, so it gets its children back ever later if the overload recurs. */
const BACKOFF = { firstMs: 4000, longestMs: 120_000 };
/** An edge that has forwarded for this long since its last relief starts with a clean record. */
const MEMORY_MS = 120_000;
/** An edge whose lags last and reach this length is relieved without a complaint. */
const LONG_LAG_MS = 400;
/** When more edges than this are short of CPU, moving their children would only overload the rest. */
const MOST_RELIEVED_SHARE = 1 / 4;

export interface ReliefHost {
  readonly roster: Roster;
  readonly seating: Seating;
  readonly overloads: Overloads;
  readonly random: Random;
  found(finding: Finding): void;
}

/**
 * Takes the children away from an edge that is too short of CPU to serve them, and gives them back when it has recovered.
 * Unlike an expulsion this is no penalty: other edges are not told, and the edge's upload is not cut.
 */
export class Relief {
  readonly #host: ReliefHost;
  /** By name, so that joining again does not clear the backoff. */
  readonly #records = new Map<string, { count: number; untilMs: number }>();
  readonly #relieved = new Set<Entry>();

  constructor(host: ReliefHost) {
    this.#host = host;
  }

  get edges(): ReadonlySet<Entry> {
    return this.#relieved;
  }

  /**
   * Returns whether a shortage of CPU explains why a child waits for this parent, so that neither is to be blamed. If the
   * shortage is the parent's alone, and has lasted, the parent is relieved.
   */
  explains(child: Entry, parent: Entry, nowMs: number): boolean {
    const { overloads } = this.#host;
    if (overloads.excuses(child, nowMs)) return true;
    if (!overloads.has(parent, nowMs)) return false;
    if (overloads.isLasting(parent, nowMs)) this.relieve(parent, nowMs);
    return true;
  }

  /** An edge that keeps lagging for long delays all below it, even where the latency is so long that none complains. */
  lagged(edge: Entry, lagMs: number, nowMs: number): void {
    const { overloads } = this.#host;
    if (edge.isRelieved || !edge.heartbeat?.children || lagMs < LONG_LAG_MS) return;
    if (overloads.isLasting(edge, nowMs) && !overloads.wasFoundWidespread) this.relieve(edge, nowMs);
  }

  relieve(edge: Entry, nowMs: number): void {
    const { roster, seating, random } = this.#host;
    const most = Math.max(1, Math.floor(MOST_RELIEVED_SHARE * roster.edges));
    if (edge.role !== "edge" || edge.isRelieved || this.#relieved.size >= most) return;
    const { id } = edge.contact;
    const earlier = this.#records.get(id)?.count ?? 0;
    this.#records.set(id, { count: earlier + 1, untilMs: nowMs + jittered(backoffMs(BACKOFF, earlier), random) });
    this.#relieved.add(edge);
    edge.isRelieved = true;
    this.#host.found({ type: "relieved", id });
    seating.hurry();
    seating.update(edge);
  }

  left(entry: Entry): void {
    this.#relieved.delete(entry);
  }

  /** Ends the reliefs whose backoff and whose overload are both over. */
  advance(nowMs: number): void {
    const { roster, seating, overloads } = this.#host;
    for (const [id, record] of this.#records) {
      const edge = roster.byId(id);
      if (edge?.isRelieved && overloads.has(edge, nowMs)) record.untilMs = Math.max(record.untilMs, nowMs);
      else if (edge?.isRelieved && nowMs >= record.untilMs) {
        this.#relieved.delete(edge);
        edge.isRelieved = false;
        seating.update(edge);
      } else if (nowMs - record.untilMs > MEMORY_MS) this.#records.delete(id);
    }
  }
}
